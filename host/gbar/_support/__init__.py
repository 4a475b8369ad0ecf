"""What every package needs: errors, safe files, progress, quantities and the C compiler."""
