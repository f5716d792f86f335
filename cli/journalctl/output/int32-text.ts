// A few bytes are copied sooner as whole words than by any call into V8's library.

export const wordBytes = 4;

/** `text` is bytes, as latin1. The last word is filled with zeros. */
export function wordsOf(text: string): number[] {
  const words: number[] = [];
  for (let at = 0; at < text.length; at++) {
    if (at % wordBytes === 0) words.push(0);
    words[at >> 2]! |= text.charCodeAt(at) << (8 * (at % wordBytes));
  }
  return words;
}

/** It may write up to three bytes past the text's end. */
export function putWords(target: DataView, start: number, words: readonly number[]): void {
  for (let at = 0; at < words.length; at++) target.setInt32(start + at * wordBytes, words[at]!, true);
}
