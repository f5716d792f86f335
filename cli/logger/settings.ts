import { userInfo } from 'node:os';
import { type Bytes, bytesFromText } from '../../lib/base/bytes.ts';
import { kibibyte, maxLineBytes } from '../../lib/base/limits.ts';
import { type Arguments, hasOption, type Option, optionValue, optionValues, usageError } from '../../lib/os/options.ts';
import { quoteArgument, warn } from '../frontend/messages.ts';
import { parsePriority } from '../frontend/priority.ts';
import { type Element, readElements } from './structured-data.ts';

/** RFC 3164's limit, and so util-linux's default. */
const syslogMessageBytes = kibibyte;
/** RFC 5424's limit on APP-NAME. */
const maxAppNameBytes = 48;
const maxProcessId = 2 ** 31 - 1;
const userFacility = 1;

export interface Settings {
  readonly words: readonly Bytes[];
  readonly file?: Bytes;
  readonly journaldFile?: Bytes;
  /** As on the wire: eight times the facility, plus the level. */
  readonly priority: number;
  readonly tag: Bytes;
  readonly id?: number;
  readonly messageId?: Bytes;
  readonly elements: readonly Element[];
  readonly maxMessageBytes: number;
  readonly skipsEmpty: boolean;
  readonly readsPrefix: boolean;
  readonly echoes: boolean;
  /** False with --no-act. */
  readonly sends: boolean;
  /** With -u or -n: messages go to a syslog socket or server, and not to the agent. */
  readonly usesSyslog: boolean;
  readonly socket?: Bytes;
  readonly server?: Bytes;
  readonly port?: string;
  /** To try in turn. */
  readonly socketTypes: readonly ('datagram' | 'stream')[];
  readonly socketErrors: 'on' | 'off' | 'auto';
  readonly format: 'local' | 'rfc3164' | 'rfc5424';
  /** The parts of an RFC 5424 header to leave out. */
  readonly omittedParts: readonly string[];
  readonly countsOctets: boolean;
}

export function readSettings(parsed: Arguments): Settings {
  const value = (name: string): Bytes | undefined => optionValue(parsed, name) as Bytes | undefined;
  const lastOf = (...names: string[]): Option | undefined =>
    parsed.options.findLast(({ name }) => names.includes(name));
  const { level, facility = userFacility } = parsePriority(value('priority') ?? 'notice');
  const socket = value('socket');
  const server = value('server');
  const size = value('size');
  const usesSyslog = socket !== undefined || server !== undefined;
  const protocol = lastOf('udp', 'tcp')?.name;
  return checked({
    words: parsed.operands as Bytes[],
    file: value('file'),
    journaldFile: value('journald'),
    priority: facility * 8 + level,
    tag: value('tag') ?? userName(),
    id: parseId(lastOf('id', '=i')),
    messageId: value('msgid'),
    elements: readElements(parsed.options),
    maxMessageBytes: size !== undefined ? parseSize(size) : usesSyslog ? syslogMessageBytes : maxLineBytes,
    skipsEmpty: hasOption(parsed, 'skip-empty'),
    readsPrefix: hasOption(parsed, 'prio-prefix'),
    echoes: hasOption(parsed, 'stderr'),
    sends: !hasOption(parsed, 'no-act'),
    usesSyslog,
    socket,
    server,
    port: value('port'),
    socketTypes: protocol ? [protocol === 'udp' ? 'datagram' : 'stream'] : ['datagram', 'stream'],
    socketErrors: parseSocketErrors(value('socket-errors') ?? 'auto'),
    format: (lastOf('rfc3164', 'rfc5424')?.name ?? (server === undefined ? 'local' : 'rfc5424')) as Settings['format'],
    omittedParts: optionValues(parsed, 'rfc5424').flatMap(parseWithout),
    countsOctets: hasOption(parsed, 'octet-count'),
  });
}

function checked(settings: Settings): Settings {
  if (settings.messageId?.includes(' ')) throw usageError('--msgid cannot contain a space');
  if (settings.format === 'rfc5424' && settings.tag.length > maxAppNameBytes) {
    throw usageError(`the tag ${quoteArgument(settings.tag)} is over RFC 5424's limit of ${maxAppNameBytes} bytes`);
  }
  return settings;
}

function userName(): Bytes {
  try {
    return bytesFromText(userInfo().username);
  } catch {
    // The user has no name, as is common in containers.
    return bytesFromText('<someone>');
  }
}

function parseId(option: Option | undefined): number | undefined {
  if (option?.value === undefined) return option && process.pid;
  const id = Number(/^=?\s*\+?(\d+)$/.exec(option.value)?.[1]);
  if (!(id <= maxProcessId))
    throw usageError(`--id takes a number up to ${maxProcessId}, not ${quoteArgument(option.value)}`);
  return id || undefined;
}

/** A number as C writes it, and perhaps a unit: K and KiB are 1024, KB is 1000. */
function parseSize(text: string): number {
  const [, digits = '', unit, suffix] = /^\s*\+?(0x[\da-f]+|\d+(?:\.\d+(?=\D))?)(?:([kmgt])(i?b)?)?$/i.exec(text) ?? [];
  const count = Number(digits.replace(/^0(?=\d+$)/, '0o'));
  const power = unit ? 'kmgt'.indexOf(unit.toLowerCase()) + 1 : 0;
  const bytes = Math.floor(count * (suffix?.length === 1 ? 1000 : 1024) ** power);
  if (!(bytes >= 1)) throw usageError(`--size takes a number of bytes such as 2048 or 4K, not ${quoteArgument(text)}`);
  return Math.min(bytes, maxLineBytes);
}

function parseSocketErrors(word: string): Settings['socketErrors'] {
  if (word === 'on' || word === 'off' || word === 'auto') return word;
  warn('logger', `--socket-errors takes on, off or auto, not ${quoteArgument(word)}; using auto`);
  return 'auto';
}

function parseWithout(list: string): string[] {
  const words = list.split(',').filter(Boolean);
  for (const word of words.filter((word) => !['notq', 'notime', 'nohost'].includes(word))) {
    warn('logger', `--rfc5424 takes notq, notime and nohost; ignoring ${quoteArgument(word)}`);
  }
  return words;
}
