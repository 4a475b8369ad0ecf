"""What turns a printed kernel into a module that a chip imports."""
