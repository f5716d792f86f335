import type { Transport } from '../../agent/local/protocol.ts';
import type { Bytes } from '../../lib/base/bytes.ts';
import { type Field, textField } from '../../lib/formats/entry.ts';
import type { Template } from '../../lib/formats/frame/frame.ts';
import { lineBreakField } from '../../lib/formats/lines.ts';
import { JournalFeed } from '../frontend/journal-feed.ts';
import { warn } from '../frontend/messages.ts';
import { echo, type Formatter, loadFormatter, tagWithId } from './format.ts';
import type { Message } from './messages.ts';
import type { Settings } from './settings.ts';
import type { Sink } from './sink.ts';
import { formatElements } from './structured-data.ts';
import { bsdTime } from './time.ts';

export async function openFeed({ socketErrors }: Settings, transport: Transport): Promise<JournalFeed> {
  const feed = new JournalFeed((message) => socketErrors === 'off' || warn('logger', message));
  await feed.connect('logger', transport);
  return feed;
}

/** Gives the agent the fields that journald would make of the datagram from util-linux's logger. */
export class AgentSink implements Sink {
  readonly #feed: JournalFeed;
  readonly #sends: boolean;
  readonly #fields: readonly Field[];
  readonly #echoFormat?: Formatter;
  readonly #templates = new Map<number, Template>();

  /** Undefined if there is no agent, unless --socket-errors=off was given. */
  static async open(settings: Settings): Promise<AgentSink | undefined> {
    const fields = [...senderFields(settings), ...(await rfc5424Fields(settings))];
    const format = settings.echoes ? await loadFormatter(settings) : undefined;
    const feed = await openFeed(settings, 'syslog');
    return feed.writer || settings.socketErrors === 'off' ? new AgentSink(feed, settings, fields, format) : undefined;
  }

  private constructor(feed: JournalFeed, { sends }: Settings, fields: readonly Field[], echoFormat?: Formatter) {
    this.#feed = feed;
    this.#sends = sends;
    this.#fields = fields;
    this.#echoFormat = echoFormat;
  }

  async log(messages: readonly Message[]): Promise<void> {
    const time = `${bsdTime()} ` as Bytes;
    let bytes = 0;
    for (const message of this.#sends ? messages : []) {
      this.#feed.writer?.addValues(this.#templateFor(message), [time, message.text]);
      bytes += time.length + message.text.length;
    }
    await Promise.all([this.#feed.added(bytes), this.#echoFormat && echo(messages.map(this.#echoFormat))]);
  }

  async close(): Promise<number> {
    await this.#feed.close();
    return this.#feed.writer ? 0 : 1;
  }

  closeWithTimeout(): Promise<void> {
    return this.#feed.closeWithTimeout();
  }

  #templateFor({ priority, continues }: Message): Template {
    const key = 2 * priority + Number(continues);
    let template = this.#templates.get(key);
    if (!template) {
      template = [
        textField('PRIORITY', priority % 8),
        textField('SYSLOG_FACILITY', priority >> 3),
        ...this.#fields,
        { name: 'SYSLOG_TIMESTAMP' },
        { name: 'MESSAGE' },
        ...(continues ? [lineBreakField] : []),
      ];
      this.#templates.set(key, template);
    }
    return template;
  }
}

/** Scripts often write the id into the tag themselves, as in -t "backup[$$]". */
function senderFields({ tag, id }: Settings): Field[] {
  const [, name = tag, pid] = /^(.*)\[([^[]*)\]$/s.exec(tagWithId(tag, id)) ?? [];
  return [
    ...(name ? [{ name: 'SYSLOG_IDENTIFIER', value: name as Bytes }] : []),
    ...(pid ? [{ name: 'SYSLOG_PID', value: pid as Bytes }] : []),
  ];
}

/** The fields that the agent's syslog input would make of the message id and structured data. */
async function rfc5424Fields({ messageId, elements }: Settings): Promise<readonly Field[]> {
  const fields = messageId ? [{ name: 'SYSLOG_MSGID', value: messageId }] : [];
  const data = formatElements(elements);
  if (data === '') return fields;
  const { parseRfc5424 } = await import('../../lib/formats/syslog/rfc5424.ts');
  const parsed = parseRfc5424(`1 - - - - - ${data}`, 0)?.extraFields ?? [];
  return [...fields, ...(parsed.length > 0 ? parsed : [{ name: 'SYSLOG_STRUCTURED_DATA', value: data as Bytes }])];
}
