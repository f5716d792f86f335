import { existsSync } from 'node:fs';
import { type Bytes, bytesToBuffer, sliceBytes } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { quoteArgument, strerror, warn } from '../frontend/messages.ts';
import { type Connection, openConnection } from './connections.ts';
import { echo, type Formatter, loadFormatter } from './format.ts';
import type { Message } from './messages.ts';
import type { Settings } from './settings.ts';
import type { Sink } from './sink.ts';

/** Sends syslog with the bytes and exit status of util-linux's logger, but warns where that drops text silently. */
export class SyslogSink implements Sink {
  readonly #settings: Settings;
  readonly #format: Formatter;
  readonly #warnings = new Set<string>();
  #connection?: Connection;

  static async open(settings: Settings): Promise<SyslogSink> {
    const sink = new SyslogSink(settings, await loadFormatter(settings));
    await sink.#reconnect();
    return sink;
  }

  private constructor(settings: Settings, format: Formatter) {
    this.#settings = settings;
    this.#format = format;
  }

  async log(messages: readonly Message[]): Promise<void> {
    const { sends, echoes, maxMessageBytes } = this.#settings;
    for (const message of messages) {
      const nul = message.text.indexOf('\0');
      if (nul >= 0) this.#warnOnce('a message was cut at a NUL byte; the agent would take it whole');
      if (message.isTruncated) this.#warnOnce(`an argument was cut to ${maxMessageBytes} bytes; raise --size`);
      const line = this.#format(nul < 0 ? message : { ...message, text: sliceBytes(message.text, 0, nul) });
      if (sends) await this.#send(line);
      if (echoes) await echo([line]);
    }
  }

  close(): Promise<number> {
    this.#connection?.close();
    return Promise.resolve(0);
  }

  /** The daemon may have restarted, so a failed message gets a second try on a new connection. */
  async #send(line: Bytes): Promise<void> {
    try {
      if (this.#connection) return await this.#connection.send(this.#framed(line));
    } catch {
      // The second try reports it.
    }
    await this.#reconnect();
    await this.#connection
      ?.send(this.#framed(line))
      .catch((error) => warn('logger', `a message was not sent: ${strerror(error)}`));
  }

  #framed(line: Bytes): Buffer {
    const needsNewline = this.#connection?.type === 'stream' && !this.#settings.countsOctets;
    return bytesToBuffer(needsNewline ? (`${line}\n` as Bytes) : line);
  }

  async #reconnect(): Promise<void> {
    const { server, socket } = this.#settings;
    this.#connection?.close();
    this.#connection = undefined;
    try {
      this.#connection = await openConnection(this.#settings);
    } catch (error) {
      if (error instanceof WaxlogError) throw error;
      if (server === undefined && isQuietAbout(error, this.#settings)) return;
      const remedy = server === undefined ? 'check --socket' : 'check --server and --port';
      throw new WaxlogError(
        'unavailable',
        `cannot reach ${quoteArgument(server ?? socket!)}: ${strerror(error)}; ${remedy}`,
      );
    }
  }

  #warnOnce(warning: string): void {
    if (!this.#warnings.has(warning)) warn('logger', warning);
    this.#warnings.add(warning);
  }
}

/** Without systemd a syslog socket may be missing during boot, so there `auto` ignores the error. */
function isQuietAbout(error: unknown, { socketErrors, sends, echoes }: Settings): boolean {
  if ((error as NodeJS.ErrnoException).syscall !== 'connect') return false;
  return socketErrors === 'off' || (socketErrors === 'auto' && sends && !echoes && !existsSync('/run/systemd/system'));
}
