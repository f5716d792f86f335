import { type Bytes, emptyBytes, sliceBytes } from '../../lib/base/bytes.ts';
import type { Settings } from './settings.ts';

export interface Message {
  readonly text: Bytes;
  readonly priority: number;
  /** The rest of its line or word follows. */
  readonly continues: boolean;
  /** The rest of its word was left out. */
  readonly isTruncated?: boolean;
}

type Rules = Pick<Settings, 'priority' | 'maxMessageBytes' | 'usesSyslog' | 'skipsEmpty' | 'readsPrefix'>;

/** local7.debug. */
const maxPriority = 191;
const prefixPattern = /<(\d{0,16})>/y;
/** Room for a `<N>` prefix and a CRLF. With this much input past the size limit, the end of a message is known. */
const lookAheadBytes = 20;

/** Joins words with spaces, into as many messages as the size limit calls for. */
export function wordMessages(words: readonly Bytes[], { priority, maxMessageBytes, usesSyslog }: Rules): Message[] {
  const messages: Message[] = [];
  let text = emptyBytes;
  for (const word of words) {
    if (text !== '' && text.length + 1 + word.length > maxMessageBytes) {
      messages.push({ text, priority, continues: false });
      text = emptyBytes;
    }
    if (word.length <= maxMessageBytes) text = text === '' ? word : (`${text} ${word}` as Bytes);
    else if (usesSyslog) {
      messages.push({ text: sliceBytes(word, 0, maxMessageBytes), priority, continues: false, isTruncated: true });
    } else {
      for (let at = 0, end = maxMessageBytes; at < word.length; at = end, end += maxMessageBytes) {
        messages.push({ text: sliceBytes(word, at, end), priority, continues: end < word.length });
      }
    }
  }
  return text === '' ? messages : [...messages, { text, priority, continues: false }];
}

/** Splits input into messages. For syslog it does as util-linux does; for the agent, a CRLF ends a line as an LF does. */
export class MessageSplitter {
  readonly #rules: Rules;
  #priority: number;
  #unfinished = emptyBytes;
  #isMidLine = false;

  constructor(rules: Rules) {
    this.#rules = rules;
    this.#priority = rules.priority;
  }

  push(chunk: Bytes): Message[] {
    const messages: Message[] = [];
    let start = 0;
    for (let end = chunk.indexOf('\n'); end >= 0; start = end + 1, end = chunk.indexOf('\n', start)) {
      const line = (this.#unfinished + chunk.slice(start, end)) as Bytes;
      this.#unfinished = emptyBytes;
      this.#splitLine(!this.#rules.usesSyslog && line.endsWith('\r') ? sliceBytes(line, 0, -1) : line, messages);
    }
    let rest = (this.#unfinished + chunk.slice(start)) as Bytes;
    while (rest.length > this.#rules.maxMessageBytes + lookAheadBytes) rest = this.#takeMessage(rest, messages);
    this.#unfinished = rest;
    return messages;
  }

  /** Hands over an unfinished last line. */
  end(): Message[] {
    const messages: Message[] = [];
    if (this.#unfinished !== '') this.#splitLine(this.#unfinished, messages);
    this.#unfinished = emptyBytes;
    return messages;
  }

  #splitLine(line: Bytes, messages: Message[]): void {
    do line = this.#takeMessage(line, messages);
    while (line !== '');
  }

  /** Returns what is left of the line. */
  #takeMessage(line: Bytes, messages: Message[]): Bytes {
    const { readsPrefix, usesSyslog, maxMessageBytes, skipsEmpty } = this.#rules;
    const start = readsPrefix && (usesSyslog || !this.#isMidLine) ? this.#readPrefix(line) : 0;
    const text = sliceBytes(line, start, start + maxMessageBytes);
    this.#isMidLine = start + maxMessageBytes < line.length;
    if (text !== '' || !skipsEmpty) messages.push({ text, priority: this.#priority, continues: this.#isMidLine });
    return sliceBytes(line, start + maxMessageBytes);
  }

  /** Returns the prefix's length. As in util-linux, a line without one keeps the priority of the line before. */
  #readPrefix(line: Bytes): number {
    if (!line.startsWith('<')) return 0;
    prefixPattern.lastIndex = 0;
    const given = Number(prefixPattern.exec(line)?.[1]);
    const usual = this.#rules.priority;
    this.#priority = given < 8 ? usual - (usual % 8) + given : given <= maxPriority ? given : usual;
    return given <= maxPriority ? prefixPattern.lastIndex : 0;
  }
}
