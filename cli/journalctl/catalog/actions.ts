import { bytesFromText } from '../../../proto/bytes.ts';
import { events } from '../../../proto/events.ts';
import type { Arguments } from '../../options.ts';
import { readOutputOptions } from '../output/options.ts';
import { openTerminal } from '../output/terminal.ts';
import type { CatalogAction } from './command.ts';

export async function runAction(action: CatalogAction, parsed: Arguments): Promise<number> {
  if (action === 'update-catalog') return 0;
  const terminal = await openTerminal(readOutputOptions(parsed), { follow: false });
  for (const [name, { id }] of Object.entries(events)) await terminal.write(bytesFromText(`${id} waxlog: ${name}\n`));
  await terminal.close();
  return 0;
}
