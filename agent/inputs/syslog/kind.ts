import type { InputKind } from '../kind.ts';
import { parseSyslogUrl } from './address.ts';
import { readTlsOptions } from './tls-options.ts';

const tlsSettings = [
  { name: 'syslog-cert', value: 'FILE', help: 'The certificate for tls://' },
  { name: 'syslog-key', value: 'FILE', help: 'Its key' },
  { name: 'syslog-client-ca', value: 'FILE', help: 'Let in only tls:// clients that this authority has signed' },
];

export const syslogKind: InputKind = {
  settings: [
    { name: 'syslog', value: 'URL', repeatable: true, help: 'Take syslog at unix://PATH or udp|tcp|tls://HOST:PORT' },
    ...tlsSettings,
  ],
  configure(settings) {
    const addresses = settings.texts('syslog').map(parseSyslogUrl);
    const hasTls = addresses.some(({ scheme }) => scheme === 'tls');
    const unused = tlsSettings.find(({ name }) => !hasTls && settings.text(name) !== undefined);
    if (unused)
      throw settings.error(unused.name, 'applies only to --syslog tls://HOST:PORT; add that, or leave this out');
    const [certificate, key, clientAuthority] = tlsSettings.map(({ name }) => settings.text(name));
    const tls = hasTls ? readTlsOptions({ certificate, key, clientAuthority }) : undefined;
    return addresses.map(
      (address) => async (intake) => (await import('./input.ts')).startSyslogInput(address, intake.atMostOnce, tls),
    );
  },
};
