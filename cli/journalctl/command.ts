import { type Arguments, optionValues, refuseOperands } from '../../lib/os/options.ts';
import { facilityList } from '../../lib/selection/levels.ts';
import { readSelection } from '../../lib/selection/selection.ts';
import type { Command } from '../command.ts';
import { runCatalog } from './catalog/command.ts';
import { catalogAction, catalogOptionSpecs } from './catalog/options.ts';
import { listings } from './list/listings.ts';
import { unsupportedOptionSpecs, checkOptions } from './option-checks.ts';
import {
  filterOptionSpecs,
  listingOptionSpecs,
  positionOptionSpecs,
  sourceOptionSpecs,
  upkeepOptionSpecs,
} from './option-specs.ts';
import { outputModeList, outputOptionSpecs, readOutputOptions } from './output/options.ts';
import { runSealAction, sealAction, sealErrorStatus, sealOptionSpecs } from './seal/command.ts';
import { printText } from './session.ts';
import { showEntries } from './show/show.ts';
import { withTextOptions } from './text-options.ts';

export const command: Command = {
  usage: '[OPTION]... [FIELD=VALUE | PATH | +]...',
  description: `Shows the journal of the whole fleet. Matches on different fields must all hold, matches on one field are
alternatives, and + separates alternative groups. A path stands for an executable, a script or a device.`,
  options: [
    ...filterOptionSpecs,
    ...sourceOptionSpecs,
    ...positionOptionSpecs,
    ...outputOptionSpecs,
    ...listingOptionSpecs,
    ...catalogOptionSpecs,
    ...upkeepOptionSpecs,
    ...sealOptionSpecs,
    ...unsupportedOptionSpecs,
  ],
  examples: [
    'waxlog journalctl -u nginx -p err --since yesterday',
    'waxlog journalctl -f -M web-3',
    'waxlog journalctl -o json --cursor-file seen.cursor',
  ],
  takesBytes: true,
  errorStatus: sealErrorStatus,
  run: (raw) => run(withTextOptions(raw)),
};

async function run(parsed: Arguments): Promise<number> {
  checkOptions(parsed);
  if (sealAction(parsed)) return runSealAction(parsed);
  const output = readOutputOptions(parsed);
  if (output.listModes) return printText(output, outputModeList);
  if (optionValues(parsed, 'facility').includes('help')) return printText(output, facilityList(output.quiet));
  if (catalogAction(parsed)) return runCatalog(parsed);
  const action = lastAction(parsed);
  if (action) refuseOperands(parsed);
  const selection = readSelection(parsed, Date.now() * 1000);
  if (!action) return showEntries(parsed, selection, output);
  const listing = listings.get(action);
  return listing
    ? listing({ parsed, scope: selection.scope, output })
    : (await import('./upkeep.ts')).runUpkeep(parsed);
}

/** As in journalctl, the last listing or upkeep option says what to do. */
function lastAction({ options }: Arguments): string | undefined {
  const actions = [...listingOptionSpecs, ...upkeepOptionSpecs];
  return options.findLast((option) => actions.some(({ name }) => name === option.name))?.name;
}
