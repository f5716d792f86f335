import { escapeControls } from '../../proto/error.ts';

export function note(message: string): void {
  console.error(`waxlog journalctl: ${escapeControls(message)}`);
}
