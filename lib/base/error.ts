import { bidiControls } from './bidi.ts';
import { bytesFromText } from './bytes.ts';

export type ErrorCode =
  /** The command line or a setting is wrong. */
  | 'usage'
  /** Input that will never be accepted as it is. */
  | 'invalid'
  /** What was asked for does not exist. */
  | 'unknown'
  /** Stored data is damaged. */
  | 'corrupt'
  /** A stated bound was reached. */
  | 'limit'
  /** The caller has no valid certificate or token. */
  | 'unauthenticated'
  /** The caller's role does not allow this. */
  | 'denied'
  /** The peer or the disk cannot serve now; a later try may work. */
  | 'unavailable'
  /** The state of things rules this out until someone changes it. */
  | 'failed';

/** An expected failure. Its message is one line: the cause and then, where there is one, "; " and the remedy. */
export class WaxlogError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of one of our errors, a system error or a LevelDB error. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** Text from outside, made short and harmless for a message. A URL in the wrong place loses its password. */
export function quote(given: string): string {
  const text = given.slice(0, 1000).replace(/(:\/\/[^:/]*:).*@/, '$1...@');
  return `'${escapeControls(text.length > 80 ? `${text.slice(0, 77)}...` : text)}'`;
}

const controls = new RegExp(`[\\x00-\\x1f\\x7f-\\x9f${bidiControls}]`, 'g');

/** A bidirectional control is shown as its bytes in UTF-8. */
export function escapeControls(text: string): string {
  return text.replace(controls, (found) => hexEscapes(found > '\xff' ? bytesFromText(found) : found));
}

export function hexEscapes(bytes: string): string {
  return [...bytes].map((byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`).join('');
}
