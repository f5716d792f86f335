import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { filesIn, read, root } from './manual.ts';

const pages = ['README.md', 'CONTRIBUTING.md', ...filesIn('docs').filter((path) => path.endsWith('.md'))];

const withoutCodeBlocks = (page: string) => read(page).replace(/^```.*?^```/gms, '');

/** The anchors that GitHub gives a page's headings. A repeated heading gets a number. */
function anchorsOf(page: string) {
  const names = [...withoutCodeBlocks(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return names.map((name, at) => {
    const earlier = names.slice(0, at).filter((other) => other === name).length;
    return earlier > 0 ? `${name}-${earlier}` : name;
  });
}

/** Where a page's links lead, each as a path from the root with its anchor. Links to other sites are left out. */
function linksOf(page: string) {
  const prose = withoutCodeBlocks(page).replace(/`[^`\n]*`/g, '');
  return [...prose.matchAll(/\]\(([^)\s]+)\)/g)]
    .map(([, link]) => link)
    .filter((link) => !/^https?:/.test(link))
    .map((link) => (link.startsWith('#') ? page + link : join(dirname(page), link)));
}

function resolves(target: string) {
  const [path, anchor] = target.split('#');
  return existsSync(join(root, path)) && (anchor === undefined || anchorsOf(path).includes(anchor));
}

function assertAllResolve(t, files: string[], targetsOf: (file: string) => string[]) {
  const named = files.flatMap((file) => targetsOf(file).map((target) => ({ file, target })));
  t.not(named.length, 0);
  t.deepEqual(
    named.filter(({ target }) => !resolves(target)),
    [],
  );
}

test('every link and anchor in the manual resolves', (t) => {
  assertAllResolve(t, pages, linksOf);
});

test('every page that the source names exists', (t) => {
  const files = filesIn('agent', 'cli', 'collector', 'lib', 'proto', 'deploy', 'scripts', '.ci');
  assertAllResolve(t, files, (file) => read(file).match(/\bdocs\/[\w/-]+\.md(#[\w-]+)?/g) ?? []);
});

test('every path that CONTRIBUTING.md names exists', (t) => {
  const path = /(?<=`)(agent|cli|collector|lib|proto|docs|scripts|test|\.ci)\/[\w./-]*(?=`)/g;
  assertAllResolve(t, ['CONTRIBUTING.md'], (file) => read(file).match(path) ?? []);
});

test('the README links to every page', (t) => {
  const linked = ['README.md', ...linksOf('README.md')];
  t.deepEqual(
    pages.filter((page) => !linked.includes(page)),
    [],
  );
});
