import type { Random } from '../support/random.ts';

/** Invented log lines in the styles of a web server, sshd, a JVM service and a JSON logger, in bursts. */
export function messageSource({ below, pick, bytes }: Random) {
  const hex = (digits: number) => bytes(digits / 2).toString('hex');
  const clients = Array.from({ length: 300 }, () => `198.51.100.${below(256)}`);
  const nouns = 'order invoice customer session basket shipment report ledger quota replica'.split(' ');
  let [timeMs, trace, burstLeft, item] = [Date.UTC(2026, 2, 2), hex(16), 0, 1e6];
  const time = () => new Date((timeMs += below(40))).toISOString();
  const route = () => `/api/v${1 + below(2)}/${pick(nouns)}s/${(item += below(3))}`;
  const styles = [
    () =>
      `${pick(clients)} - - [${time()}] "${pick(['GET', 'GET', 'GET', 'POST'])} ${route()} HTTP/1.1" ${pick([200, 200, 200, 200, 304, 404])} ${below(90) * 64} "-" "Mozilla/5.0 (X11; Linux x86_64)"`,
    () =>
      `${pick(['Accepted publickey', 'Failed password', 'Connection closed'])} for ${pick(['deploy', 'backup', 'root'])} from ${pick(clients)} port ${32_768 + below(28_000)} ssh2`,
    () =>
      `${time()} INFO [worker-${below(8)}] com.example.${pick(nouns)}.Scheduler: finished task ${(item += 1)} of stage ${item >> 8} in ${below(400)} ms`,
    () =>
      `${time()} ${pick(['WARN', 'WARN', 'ERROR'])} [io-${below(4)}] com.example.net.Pool: ${pick(['read timed out', 'connection reset by peer'])} talking to ${pick(nouns)}-store:5432, retry ${1 + below(5)} of 5`,
    () =>
      `{"time":"${time()}","level":"info","trace":"${trace}","msg":"${pick(nouns)} ${pick(['created', 'updated', 'checked'])}","path":"${route()}","ms":${below(250)}}`,
  ];
  let style = styles[0];
  return () => {
    if (burstLeft-- === 0) [style, burstLeft, trace] = [pick(styles), below(40), hex(16)];
    return style();
  };
}
