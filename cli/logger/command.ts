import { userInfo } from 'node:os';
import { JournalWriter } from '../../agent/local/writer.ts';
import { type Bytes, bytesFromBuffer } from '../../proto/bytes.ts';
import { textField } from '../../proto/entry.ts';
import { LineSplitter } from '../../proto/lines.ts';
import { openSync } from 'node:fs';
import type { Command } from '../command.ts';
import { readChunks } from '../frontend/descriptors.ts';
import { parsePriority } from '../frontend/priority.ts';
import { optionValue } from '../options.ts';

export const command: Command = {
  usage: '[OPTION]... [MESSAGE]...',
  description: 'Log MESSAGE, or else each line of standard input.',
  options: [
    { name: 'priority', short: 'p', value: 'PRIORITY', help: 'LEVEL or FACILITY.LEVEL (default: user.notice)' },
    { name: 'tag', short: 't', value: 'TAG', help: 'Mark each message with TAG (default: your user name)' },
    { name: 'file', short: 'f', value: 'FILE', help: 'Log each line of FILE' },
  ],
  examples: ['waxlog logger -t backup -p err "disk full"'],
  takesBytes: true,
  async run(parsed) {
    const { level, facility = 1 } = parsePriority(optionValue(parsed, 'priority') ?? 'notice');
    const tag = { name: 'SYSLOG_IDENTIFIER', value: (optionValue(parsed, 'tag') ?? userInfo().username) as Bytes };
    const template = [textField('PRIORITY', level), textField('SYSLOG_FACILITY', facility), tag, { name: 'MESSAGE' }];
    const writer = await JournalWriter.connect({ transport: 'syslog' });
    const lines = new LineSplitter((line) => writer.addValues(template, [line]));
    const file = optionValue(parsed, 'file');
    if (parsed.operands.length > 0) writer.addValues(template, [parsed.operands.join(' ') as Bytes]);
    else {
      for await (const chunk of readChunks(file === undefined ? 0 : openSync(Buffer.from(file, 'latin1'), 'r'))) {
        lines.push(bytesFromBuffer(chunk));
        await writer.flush();
      }
    }
    lines.end();
    await writer.close();
    return 0;
  },
};
