"""From updates to registers, to the bit: hashes, fixed point, variates, the kernel and the stored envelope."""
