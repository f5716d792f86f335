// Usage: check-skips.js LIST FOLDER=REPORT...
// Reads what ava printed for each folder of tests. It fails if a test was left out and LIST does not name it,
// or if a test file is in no report. What ava leaves out in silence, such as beside `.only`, ESLint refuses.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { stripVTControlCharacters } from 'node:util';

const readLines = (path) => stripVTControlCharacters(readFileSync(path, 'utf8')).split('\n');

function readReport(argument) {
  const [, folder, path] = /^(.*?)=(.*)$/.exec(argument);
  const lines = existsSync(path) ? readLines(path) : [];
  const titlesAfter = (mark) => lines.flatMap((line) => new RegExp(`^ {2}${mark} (.*)`).exec(line)?.[1] ?? []);
  const total = (outcome) =>
    lines.reduce((sum, line) => sum + Number(new RegExp(`^ {2}(\\d+) (?:${outcome})$`).exec(line)?.[1] ?? 0), 0);
  return {
    folder,
    passed: titlesAfter('[✔√](?! \\[expected fail\\])'),
    failed: titlesAfter('[✘×] \\[(?:fail|unexpected pass)\\]:'),
    leftOut: titlesAfter('(?:- \\[skip\\]|- \\[todo\\]|[✔√] \\[expected fail\\])'),
    leftOutCount: total('tests? skipped|tests? todo|known failures?'),
  };
}

/** By content and not by name, since ava passes over a file with the wrong name. */
function testFilesIn(folder) {
  return readdirSync(folder, { recursive: true })
    .map((path) => join(folder, path))
    .filter((path) => /\.[cm]?[jt]s$/.test(path) && /^import \w.* from 'ava';$/m.test(readFileSync(path, 'utf8')));
}

/** What ava puts before the titles of a file's tests. */
function titlePrefix(folder, path) {
  const name = relative(folder, path).replace(/\.test\.ts$/, '');
  return `${name.replace(/test-(?=[^/]*$)/, '').replaceAll('/', ' › ')} › `;
}

const [listPath, ...reportArguments] = process.argv.slice(2);
const allowed = readLines(listPath);
const reports = reportArguments.map(readReport);
const problems = [];

for (const { folder, leftOut, leftOutCount } of reports) {
  for (const title of leftOut) {
    if (allowed.includes(title)) console.log(`skipped, as ${listPath} allows: ${title}`);
    else problems.push(`left out, and not in ${listPath}: ${title}`);
  }
  if (leftOutCount > leftOut.length) problems.push(`ava left out more tests of ${folder} than it named`);
}

const deepestFirst = reports.toSorted((a, b) => b.folder.length - a.folder.length);
for (const path of new Set(reports.flatMap(({ folder }) => testFilesIn(folder)))) {
  const { folder, passed, failed, leftOut } = deepestFirst.find((report) => path.startsWith(`${report.folder}/`));
  const prefix = titlePrefix(folder, path);
  const hasRun = [...passed, ...failed, ...leftOut].some((title) => title.startsWith(prefix));
  if (!hasRun) problems.push(`no test of ${path} has run`);
}

for (const problem of problems) console.log(problem);
const count = (outcome) => reports.flatMap((report) => report[outcome]).length;
console.log(`${count('passed')} passed, ${count('failed')} failed, ${count('leftOut')} skipped`);
process.exitCode = problems.length > 0 ? 1 : 0;
