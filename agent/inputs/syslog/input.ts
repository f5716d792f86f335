import type { TlsOptions } from 'node:tls';
import { localMessageFields } from '../../../lib/formats/syslog/local-message.ts';
import type { Input } from '../../input.ts';
import type { AtMostOnceIntake } from '../at-most-once.ts';
import { type DatagramProtocol, startDatagramInput } from '../datagram-input.ts';
import type { SyslogAddress } from './address.ts';
import { startStreamInput } from './stream.ts';
import { startUdpInput } from './udp.ts';

const localSyslog: DatagramProtocol = {
  transport: 'syslog',
  entries: ({ payload }) => (payload === '' ? [] : [localMessageFields(payload)]),
};

/** Listens at one `--syslog` address. `tls://` needs `tls`. */
export function startSyslogInput(address: SyslogAddress, intake: AtMostOnceIntake, tls?: TlsOptions): Promise<Input> {
  switch (address.scheme) {
    case 'unix':
      return startDatagramInput(address.path, localSyslog, intake);
    case 'udp':
      return startUdpInput(address, intake);
    case 'tcp':
      return startStreamInput(address, intake);
    case 'tls':
      return startStreamInput(address, intake, tls);
  }
}
