import { usageError } from '../../lib/os/options.ts';
import type { Command, CommandTable } from '../command.ts';
import { bash } from './bash.ts';
import { complete } from './candidates.ts';
import { zsh } from './zsh.ts';

const shells = new Map(Object.entries({ bash, zsh }));

export function completionCommand(commands: CommandTable): { command: Command } {
  const command: Command = {
    usage: 'bash|zsh',
    description: "Print a shell's script for completing commands, options, and the journal's hosts, units and fields.",
    options: [],
    examples: ['source <(waxlog completion bash)', 'source <(waxlog completion zsh)'],
    async run({ operands: [name = '', ...asked] }) {
      const shell = shells.get(name);
      if (!shell) throw usageError('name a shell: bash or zsh');
      const lines = asked.length > 0 && (await shell.answer(asked, (words) => complete(commands, words)));
      await new Promise((resolve) => process.stdout.write(lines ? `${lines.join('\n')}\n` : shell.script, resolve));
      // A call to the collector may still be pending, and the shell waits for this process.
      process.exit(0);
    },
  };
  return { command };
}
