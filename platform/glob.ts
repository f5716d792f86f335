import { existsSync } from 'node:fs';
import { resolve } from 'node:path';

/**
 * The absolute paths that match a shell pattern (`*`, `?`, `[a-z]`, `{a,b}` and `**`), sorted. As in a shell,
 * wildcards pass over a leading dot and over folders that cannot be read. A path that exists is taken as it is.
 */
export async function expandGlob(pattern: string): Promise<string[]> {
  if (existsSync(pattern)) return [resolve(pattern)];
  const { glob } = await import('glob');
  return pattern === '' ? [] : (await glob(pattern, { absolute: true, noext: true })).sort();
}
