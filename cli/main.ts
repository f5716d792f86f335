#!/usr/bin/env node
import { escapeControls, messageOf, quote } from '../lib/base/error.ts';
import { version } from '../lib/base/version.ts';
import { hasOption, parseArguments, usageError } from '../lib/os/options.ts';
import { argumentBytes } from './argument-bytes.ts';
import { allOptions, type CommandTable, helpText } from './command.ts';
import { printError } from './print-error.ts';

// Each command is loaded on demand, so that none pays for another's libraries.
const commands: CommandTable = new Map([
  ['up', ['Run a collector and an agent on this machine', () => import('./commands/up.ts')]],
  ['tee', ['Copy standard input to files and log each line', () => import('./tee/command.ts')]],
  ['logger', ['Log a message', () => import('./logger/command.ts')]],
  ['journalctl', ['Query and verify the journal', () => import('./journalctl/command.ts')]],
  ['stats', ['Count entries by field and over time', () => import('./stats/command.ts')]],
  ['web', ['Print a link that logs in to the web page', () => import('./web/command.ts')]],
  ['status', ['Show whether the daemons are well', () => import('./commands/status.ts')]],
  ['collector', ['Run the collector', () => import('./commands/collector.ts')]],
  ['agent', ['Run the agent', () => import('./commands/agent.ts')]],
  ['agents', ['List the agents, or revoke a member', () => import('./commands/agents.ts')]],
  ['cluster', ['Set up or list collectors on ClickHouse', () => import('./commands/cluster.ts')]],
  ['token', ['Create, list or revoke join tokens', () => import('./commands/token.ts')]],
  ['login', ["Enrol an operator's machine", () => import('./commands/login.ts')]],
  ['context', ['Switch between collectors', () => import('./commands/context.ts')]],
  ['import', ['Store entries given in Journal Export Format', () => import('./commands/import.ts')]],
  ['backup', ['Back up a running collector', () => import('./commands/backup.ts')]],
  ['restore', ["Make a collector's store from a backup", () => import('./commands/restore.ts')]],
  ['repair', ["Salvage a stopped collector's damaged store", () => import('./commands/repair.ts')]],
  [
    'completion',
    [
      'Print completion for bash or zsh',
      async () => (await import('./completion/command.ts')).completionCommand(commands),
    ],
  ],
]);

let errorStatus = 1;

const linkNames = ['tee', 'logger', 'journalctl'];

function overview(): string {
  return `Usage: waxlog COMMAND [OPTION]...

One tamper-evident journal for a whole fleet.

Commands:
${[...commands].map(([name, [summary]]) => `  ${name.padEnd(12)}${summary}`).join('\n')}

Each command has --help. WAXLOG_HOME names the folder of keys, spool and store.

Example:
  waxlog up &
  waxlog logger hello && waxlog journalctl --sync && waxlog journalctl -n 1
`;
}

function print(text: string): number {
  process.stdout.on('error', () => process.exit(1)).write(text);
  return 0;
}

async function run(name: string | undefined, words: string[]): Promise<number> {
  if (name === 'help' && words[0]) return run(words[0], ['--help']);
  if (name === undefined || ['help', '--help', '-h'].includes(name)) return print(overview());
  if (name === '--version') return print(`waxlog ${version}\n`);
  const load = commands.get(name)?.[1];
  if (!load) throw usageError(`unknown command ${quote(name)}`);
  const { command } = await load();
  errorStatus = command.errorStatus?.(words) ?? 1;
  const parsed = parseArguments(words, allOptions(command));
  if (hasOption(parsed, 'help')) return print(helpText(name, command));
  if (hasOption(parsed, 'version')) return print(`waxlog ${version}\n`);
  return command.run(command.takesBytes ? parseArguments(argumentBytes(words), allOptions(command)) : parsed);
}

const invokedAs = process.argv[1]!.split('/').at(-1)!;
const [name, ...words] = [...(linkNames.includes(invokedAs) ? [invokedAs] : []), ...process.argv.slice(2)];

function fail(error: unknown): never {
  const prefix = name && commands.has(name) ? `waxlog ${name}` : 'waxlog';
  if (process.env.WAXLOG_DEBUG) console.error(error);
  else printError(`${prefix}: ${escapeControls(messageOf(error))}`);
  process.exit(errorStatus);
}

process.on('uncaughtException', fail);
// Exiting explicitly skips Node's teardown of the heap, which takes a tenth of a short command's time.
process.on('beforeExit', () => process.exit());
run(name, words).then((status) => (process.exitCode = status), fail);
