import { hasOption } from '../../lib/os/options.ts';
import type { Command } from '../command.ts';
import { warn } from '../frontend/messages.ts';
import { keepStdioModesAtExit } from '../frontend/stdio.ts';
import { AgentSink } from './agent-sink.ts';
import { logInput, openInput } from './input.ts';
import { logEntry } from './journald.ts';
import { wordMessages } from './messages.ts';
import { readSettings, type Settings } from './settings.ts';
import type { Sink } from './sink.ts';

export const command: Command = {
  usage: '[OPTION]... [MESSAGE]...',
  description: `Log MESSAGE, or else each line of standard input. Status 0 means that the entries are synced in the
agent's spool. With -u or -n, speak syslog to another daemon instead.`,
  options: [
    { name: 'priority', short: 'p', value: 'PRIORITY', help: 'LEVEL or FACILITY.LEVEL (default: user.notice)' },
    { name: 'tag', short: 't', value: 'TAG', help: 'Mark each message with TAG (default: your user name)' },
    { name: 'id', value: 'ID', optional: true, help: "Mark each message with ID, or with this process's id (also -i)" },
    { name: '=i', short: 'i' },
    { name: 'file', short: 'f', value: 'FILE', help: 'Log each line of FILE' },
    { name: 'skip-empty', short: 'e', help: 'Leave out empty lines' },
    { name: 'prio-prefix', help: "Take a line's priority from a leading <N>" },
    { name: 'size', short: 'S', value: 'BYTES', help: 'Split longer messages (default: 8M, or 1K with -u or -n)' },
    { name: 'stderr', short: 's', help: 'Print each message on standard error too' },
    { name: 'no-act', help: 'Do everything but log' },
    { name: 'journald', value: 'FILE', optional: true, help: 'Log one entry, given as KEY=VALUE lines' },
    { name: 'msgid', value: 'ID', help: 'Set the RFC 5424 message id' },
    { name: 'sd-id', value: 'NAME@NUMBER', help: 'Begin an element of RFC 5424 structured data' },
    { name: 'sd-param', value: 'KEY="VALUE"', help: 'Add a parameter to that element' },
    { name: 'socket', short: 'u', value: 'PATH', help: 'Send to this Unix socket' },
    { name: 'server', short: 'n', value: 'HOST', help: 'Send to this syslog server' },
    { name: 'port', short: 'P', value: 'PORT', help: "The server's port (default: 514 for UDP, 601 for TCP)" },
    { name: 'udp', short: 'd', help: 'Use only datagrams' },
    { name: 'tcp', short: 'T', help: 'Use only a stream' },
    { name: 'rfc3164', help: 'Use the BSD format' },
    {
      name: 'rfc5424',
      value: 'WITHOUT',
      optional: true,
      help: 'Use RFC 5424, as -n does; WITHOUT lists notq, notime, nohost',
    },
    { name: 'octet-count', help: 'Put its length before each message (RFC 6587)' },
    { name: 'socket-errors', value: 'on|off|auto', help: 'Whether to report a socket that does not answer' },
    { name: 'version', short: 'V', help: 'Show the version' },
  ],
  examples: [
    'waxlog logger -t backup -p err "disk full"',
    "printf 'MESSAGE=deployed\\nRELEASE=42\\n' | waxlog logger --journald",
    'waxlog logger -n 127.0.0.1 -P 5514 -T --octet-count hello',
  ],
  takesBytes: true,
  async run(parsed) {
    keepStdioModesAtExit();
    const settings = readSettings(parsed);
    const { file, words, journaldFile } = settings;
    const input = openInput(file);
    if (file !== undefined && words.length > 0) warn('logger', 'a message was given, so --file is not read');
    if (hasOption(parsed, 'journald')) {
      return logEntry(journaldFile === undefined ? input : openInput(journaldFile), settings);
    }
    const sink = await openSink(settings);
    if (!sink) return 1;
    if (words.length === 0) return logInput(input, sink, settings);
    await sink.log(wordMessages(words, settings));
    return sink.close();
  },
};

async function openSink(settings: Settings): Promise<Sink | undefined> {
  if (!settings.usesSyslog) return AgentSink.open(settings);
  return (await import('./syslog-sink.ts')).SyslogSink.open(settings);
}
