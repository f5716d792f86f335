import { bytesFromText } from '../../../lib/base/bytes.ts';
import { quote } from '../../../lib/base/error.ts';
import { type Arguments, hasOption, optionValue, usageError } from '../../../lib/os/options.ts';
import type { JournalReader } from '../../../lib/query/query.ts';
import { groupByHost } from '../../../lib/selection/hosts.ts';
import { isMatchName } from '../../../lib/selection/matches.ts';
import { hostsOfMachine, type Scope } from '../../../lib/selection/scope.ts';
import type { OutputOptions } from '../output/options.ts';
import type { Terminal } from '../output/terminal.ts';
import { printText, withReader, withTerminal } from '../session.ts';
import { readLines } from '../show/position.ts';
import { formatBoots } from './boots.ts';
import { escapesValuesOf, listFieldNames, listFieldValues, printValues } from './fields.ts';
import { formatDiskUsage, formatHeaders, formatNewId } from './journal-info.ts';

interface Request {
  readonly parsed: Arguments;
  readonly scope: Scope;
  readonly output: OutputOptions;
}

type ListAction = (request: Request) => Promise<number>;

/** By the name of the option that asks for each. */
export const listings: ReadonlyMap<string, ListAction> = new Map<string, ListAction>([
  ['fields', paged(printFieldNames)],
  ['field', paged(printFieldValues)],
  ['list-boots', paged(printBoots)],
  ['header', paged(printHeaders)],
  ['disk-usage', printDiskUsage],
  ['new-id128', ({ output }) => printText(output, formatNewId())],
]);

function paged(print: (request: Request, reader: JournalReader, terminal: Terminal) => Promise<void>): ListAction {
  return async (request) => {
    const { parsed, output } = request;
    await withReader(parsed, (reader) => withTerminal(output, false, (terminal) => print(request, reader, terminal)));
    return 0;
  };
}

function printFieldNames({ scope }: Request, reader: JournalReader, terminal: Terminal): Promise<void> {
  return printValues(listFieldNames(reader, scope), terminal, { escapes: false, count: Infinity });
}

function printFieldValues(
  { parsed, scope, output }: Request,
  reader: JournalReader,
  terminal: Terminal,
): Promise<void> {
  const name = optionValue(parsed, 'field')!;
  if (!isMatchName(name)) throw usageError(`${quote(name)} is not a field name, such as those that -N lists`);
  const lines = readLines(parsed);
  const count = typeof lines === 'number' ? lines : Infinity;
  return printValues(listFieldValues(reader, scope, name), terminal, {
    escapes: !output.all && escapesValuesOf(name),
    count,
  });
}

async function printBoots(
  { parsed, scope, output }: Request,
  reader: JournalReader,
  terminal: Terminal,
): Promise<void> {
  const hosts = hostsOfMachine(groupByHost(await reader.boots()), scope);
  const style = { reverse: hasOption(parsed, 'reverse'), colours: terminal.colours > 0 };
  await terminal.write(bytesFromText(formatBoots(hosts, output, style)));
}

async function printHeaders({ output }: Request, reader: JournalReader, terminal: Terminal): Promise<void> {
  await terminal.write(bytesFromText(formatHeaders(await reader.describe(), output)));
}

async function printDiskUsage({ parsed, output }: Request): Promise<number> {
  return printText(output, formatDiskUsage(await withReader(parsed, (reader) => reader.describe()), output));
}
