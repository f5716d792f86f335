import koffi from 'koffi';

// What Node lacks of the kernel's interface. The constants are Linux's.
export const libc = koffi.load(null);

export const errno = (): number => koffi.errno();
