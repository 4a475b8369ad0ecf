"""The native live loop's logic, written once in a language that C and Xtensa are printed from."""
