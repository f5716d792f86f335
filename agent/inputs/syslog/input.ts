import type { Input, Intake } from '../../input.ts';
import { type DatagramProtocol, startDatagramInput } from '../datagram-input.ts';
import { parseSyslogUrl } from './address.ts';
import { localMessageFields } from './local-message.ts';
import { startStreamInput } from './stream.ts';
import { readTlsOptions, type TlsFiles } from './tls-options.ts';
import { startUdpInput } from './udp.ts';

const localSyslog: DatagramProtocol = {
  transport: 'syslog',
  entries: ({ payload }) => (payload === '' ? [] : [localMessageFields(payload)]),
};

/** Listens at one `--syslog` address. */
export async function startSyslogInput(url: string, intake: Intake, tlsFiles: TlsFiles = {}): Promise<Input> {
  const address = parseSyslogUrl(url);
  switch (address.scheme) {
    case 'unix':
      return startDatagramInput(address.path, localSyslog, intake);
    case 'udp':
      return startUdpInput(address, intake);
    case 'tcp':
      return startStreamInput(address, intake);
    case 'tls':
      return startStreamInput(address, intake, readTlsOptions(tlsFiles));
  }
}
