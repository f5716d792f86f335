import { getSystemErrorMap } from 'node:util';
import koffi from 'koffi';

// What Node lacks of the kernel's interface. The constants are Linux's.
export const libc = koffi.load(null);

export const errno = (): number => koffi.errno();

/** The failure of the latest libc call, shaped like Node's own system errors. */
export function systemError(syscall: string, number: number = errno()): NodeJS.ErrnoException {
  const [code, text] = getSystemErrorMap().get(-number) ?? ['UNKNOWN', `error ${number}`];
  return Object.assign(new Error(`${code}: ${text}, ${syscall}`), { code, errno: -number, syscall });
}
