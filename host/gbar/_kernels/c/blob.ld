/* One position-independent block, with the entry point first. */
ENTRY(gbar_entry)
SECTIONS {
    . = 0;
    .text : { KEEP(*(.entry)) *(.text*) *(.live) *(.rodata*) *(.srodata*) }
    .data : { *(.data*) *(.sdata*) *(.bss*) *(.sbss*) *(.got*) }
    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) *(.eh_frame*) *(.comment) }
}
