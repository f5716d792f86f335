import { escapeControls } from '../../lib/base/error.ts';

/** Prints a warning on stderr. */
export function note(message: string): void {
  console.error(`waxlog journalctl: ${escapeControls(message)}`);
}
