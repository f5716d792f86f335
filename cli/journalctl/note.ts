import { escapeControls } from '../../lib/base/error.ts';

export function note(message: string): void {
  console.error(`waxlog journalctl: ${escapeControls(message)}`);
}
