import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { codeOf, messageOf, WaxlogError } from '../base/error.ts';
import { kibibyte, mebibyte } from '../base/limits.ts';

// The one reader of the small files that people save, edit and copy: settings, keys, certificates and logins.
// An error gives the cause alone, since the caller knows what the file is for. It never repeats the file's text.

const maxFileBytes = 16 * mebibyte;
const chunkBytes = 8 * kibibyte;
const pemLineLength = 64;

const systemCauses: Record<string, string> = {
  ENOENT: 'there is no such file (ENOENT)',
  EISDIR: 'it is a folder, not a file (EISDIR)',
  EACCES: 'this user may not read it, or a folder above it (EACCES)',
  ENAMETOOLONG: 'its name is too long (ENAMETOOLONG)',
};

/** Whether a reader of this module failed because there is no such file. */
export function isMissingFile(error: unknown): boolean {
  return codeOf((error as Error).cause) === 'ENOENT';
}

/** Takes UTF-8 or UTF-16, with or without a byte-order mark, and gives lines that end in LF. */
export function readText(path: string): string {
  const utf8 = toUtf8(readBytes(path));
  if (!isUtf8(utf8) || utf8.includes(0)) {
    const lines = utf8.toString('latin1').split(/\r\n?|\n/);
    const odd = lines.findIndex((line) => line.includes('\0') || !isUtf8(Buffer.from(line, 'latin1')));
    throw new WaxlogError('invalid', `line ${odd + 1} is not UTF-8; save the file as UTF-8`);
  }
  return utf8
    .toString()
    .replace(/^\ufeff/, '')
    .replace(/\r\n?/g, '\n');
}

/**
 * Gives the file's PEM blocks as OpenSSL writes them, however they were indented or wrapped.
 * The text around them may be in any encoding, and is left out.
 */
export function readPem(path: string): string {
  const bytes = readBytes(path);
  const text = toUtf8(bytes).toString();
  if (/-----BEGIN ENCRYPTED |Proc-Type: *4,ENCRYPTED/.test(text)) {
    throw new WaxlogError('invalid', "its key has a passphrase, which 'openssl pkey' removes");
  }
  const blocks = [...text.matchAll(/-----BEGIN ([A-Z\d ]+)-----([^-]*)-----END \1-----/g)];
  if (blocks.length < text.split('-----BEGIN ').length - 1) {
    throw new WaxlogError('invalid', 'a PEM block in it is cut short or damaged');
  }
  if (blocks.length === 0) throw new WaxlogError('invalid', whyNotPem(bytes, text));
  return blocks.map(([, label, body]) => formatPemBlock(label!, body!)).join('');
}

function formatPemBlock(label: string, body: string): string {
  const base64 = body.replace(/\s/g, '');
  if (/[^A-Za-z\d+/=]/.test(base64)) {
    throw new WaxlogError('invalid', `its ${label} block holds a character that is not base64`);
  }
  const lines = base64.match(new RegExp(`.{1,${pemLineLength}}`, 'g')) ?? [];
  return [`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----\n`].join('\n');
}

function whyNotPem(bytes: Buffer, text: string): string {
  if (text.trim() === '') return 'it is empty';
  // An ASN.1 sequence with a long length.
  if (bytes[0] === 0x30 && bytes[1]! > 0x80) return "it is DER or PKCS #12, which 'openssl' converts to PEM";
  return "it has no PEM block, which begins with '-----BEGIN'";
}

function toUtf8(bytes: Buffer): Buffer {
  const start = bytes.toString('hex', 0, 4);
  if (/^(fffe0000|0000feff)/.test(start)) throw new WaxlogError('invalid', 'it is UTF-32, not UTF-8 or UTF-16');
  // Without a mark, UTF-16 shows in the zero halves of its first two characters.
  const isLittleEndian = /^(fffe|((?!00)..00){2})/.test(start);
  const isBigEndian = /^(feff|(00(?!00)..){2})/.test(start);
  if (!isLittleEndian && !isBigEndian) return bytes;
  try {
    return Buffer.from(new TextDecoder(isBigEndian ? 'utf-16be' : 'utf-16le', { fatal: true }).decode(bytes));
  } catch {
    throw new WaxlogError('invalid', 'it begins as UTF-16, but is cut short or goes on in another encoding');
  }
}

/** It blocks, because starting Node's thread pool would take a short command longer than the reading does. */
function readBytes(path: string): Buffer {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    // It may be a pipe or a device, which has no size.
    const chunks: Buffer[] = [];
    for (let total = 0; total <= maxFileBytes;) {
      const chunk = Buffer.allocUnsafe(chunkBytes);
      const length = readSync(descriptor, chunk);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, length));
      total += length;
    }
    throw new Error(`it is larger than ${maxFileBytes / mebibyte} MiB`);
  } catch (cause) {
    throw new WaxlogError('invalid', systemCauses[codeOf(cause) ?? ''] ?? messageOf(cause), { cause });
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
