import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

export const read = (path: string) => readFileSync(join(root, path), 'utf8');

/** Every file in these folders, by its path from the root. */
export function filesIn(...folders: string[]) {
  return folders
    .flatMap((folder) =>
      readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name)),
    )
    .filter((path) => statSync(join(root, path)).isFile());
}

/** The fixed parts of a text in which the manual writes `…` for what varies. */
export const fixedParts = (text: string) => text.split('…').filter((part) => part.trim() !== '');
