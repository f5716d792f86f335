import test from 'ava';
import { compileGlob, completeUnitName } from '../../../lib/selection/unit-name.ts';

test('completes names as systemd does', (t) => {
  const names = {
    nginx: 'nginx.service',
    'a.timer': 'a.timer',
    'a.b': 'a.b.service',
    '.service': '.service.service',
    'getty@tty1': 'getty@tty1.service',
    'é+x': '\\xc3\\xa9\\x2bx.service',
    'a/b': 'a-b.service',
    'a!': 'a\\x21.service',
    '/': '-.mount',
    '/var//my-lib/': 'var-my\\x2dlib.mount',
    '/dev/sda': 'dev-sda.device',
    '/a/../b': '-a-..-b.service',
    'ng*': 'ng*',
  };
  for (const [typed, name] of Object.entries(names)) t.is<string, string>(completeUnitName(typed), name);
});

test('a glob matches whole names, and a backslash in it is plain', (t) => {
  const cases = [
    ['a*.service', 'ab.service', 'abxservice'],
    ['a?', 'ab', 'abc'],
    ['tty[1-3]', 'tty2', 'tty-'],
    ['tty[!1-3]', 'tty4', 'tty1'],
    ['tty[[:digit:]]', 'tty4', 'ttyd'],
    ['[]a]', ']', 'b'],
    ['[z-ab]', 'b', 'z'],
    ['a[', 'a[', 'a'],
    ['a\\x2d*', 'a\\x2db', 'a-b'],
  ];
  for (const [glob, hit, miss] of cases) {
    t.regex(hit, compileGlob(glob));
    t.notRegex(miss, compileGlob(glob));
  }
});
