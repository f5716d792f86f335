import { outputModes } from '../../cli/journalctl/output/options.ts';
import { bootIds } from './journal-fixture.ts';

// Command lines over `oracleFixture`, in the notation of `compareWithOriginal`.

const [firstBoot, secondBoot] = bootIds;
const [berlin, newYork, kolkata] = ['TZ=Europe/Berlin', 'TZ=America/New_York', 'TZ=Asia/Kolkata'];

/** Splits at line ends and at semicolons. */
const list = (text: string) => text.trim().split(/\s*[;\n]\s*/);
const each = (prefix: string, text: string) => list(text).map((rest) => `${prefix} ${rest}`);

/** Prints just the number of each entry, for lines that are about which entries are chosen. */
const numbers = 'journalctl -o cat --output-fields=N';

const matches = each(
  numbers,
  `_PID=812; _PID=812 _PID=90; _PID=1 UNIT=nginx.service; _PID=1 _PID=90 PRIORITY=3 PRIORITY=4; _PID=812 + PRIORITY=0
  _PID=1 PRIORITY=1 + _UID=33 PRIORITY=2 + N=5; _PID=812 + _PID=90 -p 3; TAG=one; TAG=two; TAG=zwölf TAG=none; EMPTY=
  'QUERY=a=b c=d'; MESSAGE=; 'MESSAGE=mark 20'; NO_SUCH=1; 1A=b; -- N=1; +; + N=1; N=1 +; N=1 + + N=2; n=1; N; =1
  __CURSOR=x; /usr/bin/env; /usr/bin/env + N=1; {script}; /dev/null; /etc/passwd; /no/such/program`,
);

const units = each(
  numbers,
  String.raw`-u nginx; -u ssh.service; -u ssh -u nginx; --unit=getty@tty1; -u 'getty@*'; -u 'getty@tty[!1].service'
  -u 'ss?.service'; -u 'ss?'; -u '*.mount' -u 'no*'; -u 'no*' -u ssh; -u '*'; -u system.slice; -u 'sys*.slice'
  -u /var/lib/; -u /dev/sda; -u backup+prune; -u 'backup\x2b*'; -u absent; -u ''; -u nginx -p 4 -b -1; -u nginx _PID=1
  --user-unit mail; --user-unit sync.timer; --user-unit editor; --user-unit app.slice; --user-unit '*.service'
  --user-unit mail -u ssh`,
);

const levels = each(
  numbers,
  `-t sshd; -t sshd -t kernel; -t größe; -t postfix/smtpd; -t 'ssh*'; -p 0; -p err; -p warning -t sshd; -p debug; -p 2..4
  -p info..notice; -p 7..7; -p 0..7; -p 5 -p 1; -p 8; -p ERR; -p 3..; --facility=mail; --facility auth,local0
  --facility=0 --facility=2; --facility=,; --facility=128; --facility=post`,
);

const boots = each(
  numbers,
  `-b; -b 0; -b -1; -b-2; --boot=-1; --boot -1; -b 1; -b +2; -b 4; -b -3; -b all; -b 1 -b; --this-boot; -b ${secondBoot}
  -b ${firstBoot.toUpperCase()}+2; -b ${secondBoot}-1; -b ${firstBoot}-1; -b ${'e'.repeat(32)}; --boot=x; -b N=150
  -k; -k -b -1; -b 1 -k; -k -b all; -b all -k; -kp4 -b1; -e; -e -n 3 -b 1`,
);

const times = [
  ...[berlin, newYork, kolkata].flatMap((zone) =>
    each(
      `${zone} ${numbers}`,
      `-S 2023-10-29 -U 2023-10-30; -U '2023-10-29 02:30'; -S '2023-11-05 01:30:00' -U '23-11-05 10:00'; --since 2024-01-01
      -S '2023-12-31 23:00 UTC'; -U '2023-10-29 08:00 Asia/Tokyo'`,
    ),
  ),
  ...each(`${berlin} ${numbers}`, `-U '2023-10-29 02:30 CEST'; -S '2024-01-01 01:00 CEST'`),
  ...each(
    numbers,
    `-U '2023-10-29 01:00 CET'; -S @1698533100 -U @1698536100; -S @1698533100.000001 -U @1698536099.999999; -U '2023-10-28 22:45:00.000000'
    -S 'Sun 2023-12-31 23:00'; -S 'Monday 2023-12-31 23:00'; -S 2023-11-31; -S 2023-13-01; -U now; -U yesterday
    -S today; -S tomorrow; -S 00:00; -S -1h; -U +1d; -S '2 weeks ago'; -U '1h 30min left'; -S soon
    -S 2024-01-01 -U 2023-01-01; -r -S 2023-11-05 -U '2023-11-05 04:00'; -S 2023-11-01 -b -1 -u ssh`,
  ),
];

const patterns = [
  ...each(
    numbers,
    String.raw`-g error; -g ERROR; -g Connection; -g connection --case-sensitive; -g ERROR --case-sensitive=no
    -g error --case-sensitive=maybe; -g '^mark \d{2}$'; -g 'port|peer'; -g '\d+\.\d+\.\d+\.\d+'; -g '\Srror'
    -g '(?i)CLOSED'; -g '[[:digit:]]%'; -g '\bfull$'; -g 日本語; -g second; -g ''; -g absent; -g '('; -g mark -n 3
    -g mark -r; -g mark -n 0; -g mark -u ssh; -g mark -c {cursor:100}; -g absent --after-cursor {cursor:210}`,
  ),
  ...each('journalctl', `-b -g absent; -b -g timeout; -b -g 'mark 150' --show-cursor`),
];

const positions = [
  ...each(
    numbers,
    `-n; -n 5; -n5; --lines=3; --lines 3; -n all; -n 999; -n +3; --lines=x; -n N=7; -n 3 -r; -r; -n 3 --no-tail
    -n 3 -t sshd; -n 3 -b -1; -n 3 -S 2023-11-01; -n 3 -r -S 2023-11-01; -n 3 -r -U 2023-11-01; -r -f
    -c {cursor:200}; -c {cursor:20} -n 3; -c {cursor:5} -r; -c {cursor:20} -r -n 3; -c {cursor:100} -t sshd
    -c {cursor:60} -U 2023-11-01; --after-cursor {cursor:200}; --after-cursor {cursor:5} -r
    --after-cursor {cursor:20} -n 2; -c nonsense; -c {cursor:5} -S today; -c {cursor:5} --after-cursor {cursor:6}
    --cursor-file {file}; --cursor-file {file} -n 2; --cursor-file {file} -n 0; --cursor-file {file:200}
    --cursor-file {file:210}; --cursor-file {file:100} -n 5; --cursor-file {file:200} -S tomorrow
    --cursor-file {file:5} -r; --cursor-file {file:100} -g 'mark 1'`,
  ),
  ...each(
    'journalctl',
    `-n 0; -t absent; -t absent -q; -n 1 --show-cursor; -n 0 --show-cursor; -n 0 -t sshd --show-cursor
    -r -n 2 --show-cursor; --after-cursor {cursor:210} --show-cursor; -n 1 -o json --show-cursor; -t sshd -r; -t sshd -m`,
  ),
];

const listings = [
  ...each(
    'journalctl',
    `-N | sort; -F _SYSTEMD_UNIT | sort; -F TAG | sort; --field=SYSLOG_IDENTIFIER -p 0 | sort; -F _HOSTNAME -n 0; -F EMPTY
    -F STACK; -F ABSENT; -F lower; -F TAG N=1; --list-boots; --list-boots -q; --list-boots -r; --list-boots -o json
    --list-boots -o json-pretty; --list-boots -o json-sse; --list-boots -o json-seq; --facility=help; --no-such-option`,
  ),
  ...[berlin, newYork, 'SYSTEMD_COLORS=1'].map((setting) => `${setting} journalctl --list-boots`),
];

const timeModes = ['short', 'short-full', 'short-iso', 'short-iso-precise', 'verbose'];

const outputs = [
  ...outputModes.flatMap((mode) => [`journalctl -o ${mode}`, `journalctl -a -o ${mode}`]),
  ...[berlin, newYork, kolkata].flatMap((zone) => timeModes.map((mode) => `${zone} journalctl -o ${mode}`)),
  ...each(`${berlin} journalctl --utc`, '-o short; -o short-full; -o short-iso; -o verbose'),
  ...each(
    'journalctl --output-fields=TAG,MESSAGE',
    '-o verbose; -o export; -o json; -o json-pretty; -o cat | sort; -o short',
  ),
  ...each('SYSTEMD_COLORS=1 journalctl', '-o short; -o cat; -b -g error'),
  ...each('COLUMNS=60 journalctl', '--no-full; --no-full -l; --no-full -a; --no-full -o verbose'),
  ...each('journalctl', `--no-hostname; -q; --no-pager -r; -r -o short-delta; -x -t sshd; -o help; -o unknown`),
];

export const oracleLines = { matches, units, levels, boots, times, patterns, positions, listings, outputs };
