import type { Bytes } from '../../base/bytes.ts';

/** A place in a pattern's text. */
export class Scanner {
  readonly #text: Bytes;
  #at = 0;
  /** Between `\Q` and `\E`. */
  quoting = false;

  constructor(text: Bytes) {
    this.#text = text;
  }

  get atEnd(): boolean {
    return this.#at >= this.#text.length;
  }

  /** `token` must be sticky. */
  peek(token: RegExp): RegExpExecArray | null {
    token.lastIndex = this.#at;
    return token.exec(this.#text);
  }

  take(token: RegExp): RegExpExecArray | null {
    const found = this.peek(token);
    if (found) this.#at += found[0].length;
    return found;
  }

  takeByte(): number {
    return this.#text.charCodeAt(this.#at++);
  }

  /** Passes `\Q`, `\E` and, outside quotes, whatever `ignored` matches. */
  skip(ignored?: RegExp): void {
    for (;;) {
      if (this.take(/\\E/y)) this.quoting = false;
      else if (this.quoting) return;
      else if (this.take(/\\Q/y)) this.quoting = true;
      else if (!ignored || !this.take(ignored)) return;
    }
  }
}
