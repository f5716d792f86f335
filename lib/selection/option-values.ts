/** Reads a count as C's strtol does, which is how journalctl reads them: `+3`, `0x10` and `010` are numbers. */
export function parseCount(text: string): number | undefined {
  const [, hex, octal, decimal] = /^\s*\+?(?:0[xX]([0-9a-fA-F]+)|(0[0-7]*)|([1-9]\d*))$/.exec(text) ?? [];
  const count = hex ? parseInt(hex, 16) : octal ? parseInt(octal, 8) : Number(decimal);
  return count < 2 ** 31 ? count : undefined;
}

/** Reads yes or no in any of systemd's spellings. */
export function parseBoolean(text: string): boolean | undefined {
  if (/^(1|y|yes|t|true|on)$/i.test(text)) return true;
  return /^(0|n|no|f|false|off)$/i.test(text) ? false : undefined;
}
