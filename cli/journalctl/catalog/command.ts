import type { Arguments } from '../../../lib/os/options.ts';
import { catalogAction } from './options.ts';

/** For a command line that has a `catalogAction`. Opens its own terminal, and resolves to the exit status. */
export async function runCatalog(parsed: Arguments): Promise<number> {
  const { runAction } = await import('./actions.ts');
  return runAction(catalogAction(parsed)!, parsed);
}
