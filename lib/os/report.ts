import { escapeControls } from '../base/error.ts';

/** Logs one line to a daemon's stderr. */
export function report(message: string): void {
  console.error(`waxlog: ${escapeControls(message)}`);
}

/** A fault that lasts. It is reported when it begins, changes and ends, not at every retry. */
export class Trouble {
  current?: string;

  raise(message: string): void {
    if (message !== this.current) report(message);
    this.current = message;
  }

  clear(message: string): void {
    if (this.current !== undefined) report(message);
    this.current = undefined;
  }
}
