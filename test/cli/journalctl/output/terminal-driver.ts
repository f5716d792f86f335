// A small journalctl: it writes as many lines as its operand says, and notes on stderr how that went.
import { once } from 'node:events';
import { outputOptionSpecs, readOutputOptions } from '../../../../cli/journalctl/output/options.ts';
import { openTerminal } from '../../../../cli/journalctl/output/terminal.ts';
import { hasOption, parseArguments } from '../../../../lib/os/options.ts';

const parsed = parseArguments(process.argv.slice(2), [...outputOptionSpecs, { name: 'follow' }]);
const follow = hasOption(parsed, 'follow');
const terminal = await openTerminal(readOutputOptions(parsed), { follow });
for (let line = 0; line < Number(parsed.operands[0]) && !terminal.gone.aborted; line++) await terminal.write('line\n');
if (follow && !process.stdout.isTTY && !terminal.gone.aborted) {
  const connection = setInterval(() => undefined, 1000);
  await once(terminal.gone, 'abort');
  clearInterval(connection);
}
await terminal.close();
console.error(`colours=${terminal.colours} columns=${terminal.columns} links=${terminal.links}`);
