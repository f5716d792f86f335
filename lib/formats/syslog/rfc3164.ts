import type { Parts } from './message.ts';
import { readTimestamp } from './timestamp.ts';

/** A word that ends in a colon is a tag. The colon standing alone after a host is Cisco's. */
const hostPattern = /^(\w(?:[\w.:@/-]{0,253}\w)?) +(?:: )?(?=[^ ])/;

/** `tag: `, `tag[pid]: ` or `tag[pid] `. It has a letter, unlike Cisco's counters, and is no `%FACILITY-5-MNEMONIC`. */
const tagPattern =
  /^(?=[^ A-Za-z]{0,64}[A-Za-z])([\w/(.-][\w/().@+-]{0,127})(?:\[([\w.-]{1,128})\](?::|(?= |$))|:(?= |$)) ?/;

/**
 * Reads `TIME HOST TAG[PID]: TEXT`, of which devices leave out any part. A host counts only after a time, since the
 * first word of plain text would pass for one. What is not recognised stays in the message.
 */
export function parseRfc3164(text: string, nowUs: number): Parts {
  const start = text.startsWith(' ') ? 1 : 0;
  const time = readTimestamp(text.slice(start), nowUs);
  let rest = time ? text.slice(start + time.text.length).replace(/^:? */, '') : text;
  const host = time && hostPattern.exec(rest);
  if (host) rest = rest.slice(host[0].length);
  const tag = tagPattern.exec(rest);
  return {
    timestamp: time?.text,
    sourceUs: time?.timeUs,
    hostname: host?.[1],
    identifier: tag?.[1],
    pid: tag?.[2],
    message: tag ? rest.slice(tag[0].length) : rest,
  };
}
