/**
 * A token or key as it arrives from `"$(cat FILE)"`, a variable or a paste. Of a UTF-16 file the shell drops the zero
 * bytes and leaves the byte-order mark, which is not UTF-8 and so reads as U+FFFD. A file of variables may leave quotes.
 */
export function trimPasted(text: string): string {
  return text.replace(/[\s\0\u200b\ufffd]/g, '').replace(/^["'\u2018\u201c](.*)["'\u2019\u201d]$/, '$1');
}
