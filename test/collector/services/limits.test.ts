import { readFileSync } from 'node:fs';
import test from 'ava';
import { auditLimits } from '../../../collector/audit-log.ts';
import { ingestLimits, queryLimits, serverLimits } from '../../../collector/services/limits.ts';
import { smallRequests } from '../../../collector/services/request-decoder.ts';
import * as limits from '../../../lib/base/limits.ts';
import { reportIntervalMs, silencePeriods } from '../../../lib/rpc/fleet.ts';
import { defaultMergeBytes } from '../../../lib/store/scan/merge.ts';

const count = (number: number) => number.toLocaleString('en-US');
const size = (bytes: number) => (bytes < 2 ** 20 ? `${bytes / 2 ** 10} KiB` : `${bytes / 2 ** 20} MiB`);
const share = ({ total, each }, format = count, who = 'member') =>
  `${format(total)}, or ${format(each)} for one ${who}`;
const request = ({ maxBytes, maxItems }) => `${size(maxBytes)}, ${count(maxItems)} items`;
const period = `${auditLimits.periodMs / 60_000} min`;

test('the manual states the limits that the code has', (t) => {
  const { connections, adminConnections } = serverLimits;
  const wanted = {
    "an entry's names and values": size(limits.maxEntryBytes),
    'fields in an entry': count(limits.maxEntryFields),
    "a field's name": `${limits.maxFieldNameLength} bytes`,
    'a line': size(limits.maxLineBytes),
    'a frame, decompressed': size(limits.maxFrameBytes),
    'entries in a frame': count(limits.maxFrameEntries),
    'values in a frame that its entries do not share': count(limits.maxFrameValues),
    connections: `${count(connections.total)}, of which ${adminConnections} are for admins; ${count(connections.each)} for one member; fewer under a low limit of open files`,
    'open calls': share(serverLimits.calls),
    'open calls on one connection': count(serverLimits.callsPerConnection),
    'connections without a good certificate, handshakes included': `${count(serverLimits.unauthenticatedConnections)}, or what the limit of open files leaves`,
    'the life of such a connection': `${serverLimits.unauthenticatedTimeoutMs / 1000} s`,
    'a request to write': request(ingestLimits.requests),
    'a request with a filter': request(queryLimits.requests),
    'any other request, enrolment included': size(smallRequests.maxBytes),
    'requests over 64 KiB that are being read or handled': share(serverLimits.requestBytes, size),
    "one member's rate, decompressed": `${size(ingestLimits.rate.bytesPerSecond)} a second, after a burst of ${size(ingestLimits.rate.burstBytes)}`,
    'frames that await their commit': share(ingestLimits.uncommittedBytes, size),
    'running queries, listings and counts': share(queryLimits.queries),
    followers: share(queryLimits.followers),
    'any of these with a pattern': share(queryLimits.patterns),
    'a pattern': size(limits.maxPatternLength),
    'terms in a filter': count(limits.maxFilterTerms),
    "a filter's depth": count(limits.maxFilterDepth),
    'blocks that a query holds for merging': size(defaultMergeBytes),
    [`refusals recorded in ${period}`]: share(auditLimits.refusals, count, 'source'),
    [`actions recorded in ${period}`]: share(auditLimits.actions, count, 'source'),
    "an agent's silence": `${(reportIntervalMs * silencePeriods) / 60_000} min`,
  };
  const manual = readFileSync(new URL('../../../docs/reference/limits.md', import.meta.url), 'utf8');
  const withoutLinks = manual.replace(/\[(.+?)\]\(.+?\)/g, '$1');
  t.like(Object.fromEntries([...withoutLinks.matchAll(/^\| (.+?) \| (.+?) \|/gm)].map((row) => row.slice(1))), wanted);
});
