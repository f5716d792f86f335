import { escapeControls } from '../../lib/base/error.ts';
import { formatTime } from '../../lib/base/units.ts';
import { isLoopback, parseAddress } from '../../lib/os/address.ts';
import { refuseOperands } from '../../lib/os/options.ts';
import { WebService } from '../../proto/gen/waxlog/v1/web_pb.ts';
import { withCollector } from '../client/session.ts';
import type { Command } from '../command.ts';

export const command: Command = {
  usage: '',
  description: "Print a link that logs one browser in to the collector's web page. It works once, within 10 minutes.",
  options: [],
  examples: ['waxlog web', 'xdg-open "$(waxlog web)"'],
  async run(parsed) {
    refuseOperands(parsed);
    const { host, link } = await withCollector(async (connection) => {
      const { host } = parseAddress(connection.address);
      return { host, link: await connection.call(WebService.method.createLink, { host }) };
    });
    console.log(escapeControls(link.url));
    const { hostname, port } = new URL(link.url);
    if (process.stderr.isTTY) console.error(`This link works once, until ${formatTime(Number(link.expiresAtUs))}.`);
    if (!isLoopback(host) && isLoopback(parseAddress(hostname).host)) {
      const tunnel = `ssh -N -L ${port}:${hostname}:${port} ${host}`;
      console.error(`The page listens only on the collector's machine; run '${tunnel}', or give the collector --web.`);
    }
    return 0;
  },
};
