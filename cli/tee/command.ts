import type { Command } from '../command.ts';
import { keepStdioModesAtExit } from '../frontend/stdio.ts';
import { Copy } from './copy.ts';
import { readSettings } from './settings.ts';

export const command: Command = {
  usage: '[OPTION]... [FILE]...',
  description: `Copy standard input to standard output and each FILE, and log each line in the journal.
Status 0 means that the copies are whole and the entries are synced in the agent's spool.`,
  options: [
    { name: 'append', short: 'a', help: 'Append to the files instead of overwriting them' },
    { name: 'ignore-interrupts', short: 'i', help: 'Ignore SIGINT' },
    {
      name: 'output-error',
      value: 'MODE',
      optional: true,
      help: 'On a failed output: warn, warn-nopipe (also -p), exit or exit-nopipe',
    },
    { name: 'tag', short: 't', value: 'TAG', help: 'Set SYSLOG_IDENTIFIER (default: tee)' },
    { name: 'priority', value: 'LEVEL', help: 'Set PRIORITY: emerg to debug, or 0 to 7 (default: info)' },
    { name: 'field', value: 'KEY=VALUE', help: 'Add a field to every entry; repeatable' },
    { name: 'json', help: 'Turn the keys of a JSON line into fields' },
    // -p has no long form, and no abbreviation can reach a name that starts with '='.
    { name: '=p', short: 'p' },
  ],
  examples: ['make 2>&1 | waxlog tee -t build build.log', './server | waxlog tee --json --field ENV=prod >/dev/null'],
  takesBytes: true,
  run(parsed) {
    keepStdioModesAtExit();
    return new Copy(readSettings(parsed)).run();
  },
};
