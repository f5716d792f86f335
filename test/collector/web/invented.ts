import { messageSource } from '../../bench/messages.ts';
import { exportOf, fieldsOf } from '../../support/entries.ts';
import { seededRandom } from '../../support/random.ts';

const dayUs = 86_400e6;

const services = [
  { sign: /HTTP\/1\.1/, name: 'nginx', hosts: ['web-1', 'web-1', 'web-2', 'web-2', 'web-3', 'edge-1'] },
  { sign: /ssh2$/, name: 'sshd', hosts: ['bastion', 'bastion', 'db-1'] },
  { sign: /^\{/, name: 'shop', hosts: ['app-1', 'app-1', 'app-2'] },
  { sign: /Pool/, name: 'billing', hosts: ['app-1', 'app-2', 'app-2'] },
  { sign: /Scheduler/, name: 'scheduler', hosts: ['batch-1', 'batch-2'] },
];

/** A day of a small shop's fleet, busiest at noon, with a bad hour in the evening. As Journal Export Format. */
export function inventedDay(count: number, endUs: number) {
  const random = seededRandom(5);
  const sources = Array.from({ length: 12 }, () => messageSource(random));
  const entries = [];
  while (entries.length < count) {
    const share = random.below(1e9) / 1e9;
    const message = random
      .pick(sources)()
      .replace(/^20\S+Z |\[20\S+Z\] |"time":"[^"]+",/, '');
    const { name, hosts } = services.find(({ sign }) => sign.test(message))!;
    const trouble = name === 'billing' ? 0.015 + Math.exp(-(((share - 0.72) / 0.018) ** 2)) : undefined;
    if (!random.chance(trouble ?? 0.14 + 0.26 * Math.sin(share * 2.6) ** 2)) continue;
    const priority = /ERROR/.test(message) ? 3 : /WARN/.test(message) ? 4 : /Failed/.test(message) ? 5 : 6;
    const origin = [`_HOSTNAME=${random.pick(hosts)}`, `SYSLOG_IDENTIFIER=${name}`, `_SYSTEMD_UNIT=${name}.service`];
    const fields = fieldsOf(...origin, `_PID=${800 + name.length}`, `PRIORITY=${priority}`, `MESSAGE=${message}`);
    entries.push({ realtimeUs: Math.floor(endUs - dayUs * (1 - share)), monotonicUs: 0, fields });
  }
  return exportOf(entries.sort((left, right) => left.realtimeUs - right.realtimeUs));
}
