import { statSync } from 'node:fs';
import { quote } from '../../../lib/base/error.ts';
import type { InputKind } from '../kind.ts';

export const journalKind: InputKind = {
  settings: [
    { name: 'journal', value: 'DIR', help: "Follow systemd's journal, such as /var/log/journal", repeatable: true },
  ],
  configure(settings) {
    const directories = settings.texts('journal');
    const mistake = directories.find(isNoDirectory);
    if (mistake !== undefined) {
      throw settings.error('journal', `takes a directory such as /var/log/journal, not ${quote(mistake)}`);
    }
    if (directories.length === 0) return [];
    // One follower serves all directories, so a file that two of them lead to is read once.
    return [async (intake) => new (await import('./follower.ts')).JournalFollower(directories, intake)];
  },
};

/** A directory that is missing or closed to the agent may yet become readable, so the follower waits for it. */
function isNoDirectory(path: string): boolean {
  try {
    return !statSync(path).isDirectory();
  } catch {
    return path === '';
  }
}
