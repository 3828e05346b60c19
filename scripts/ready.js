// Installs and builds whatever is missing or out of date, so that `npm start` and `npm test` work in a fresh clone.
import { spawnSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command) {
  if (spawnSync(command, { shell: true, stdio: 'inherit' }).status !== 0) process.exit(1);
}

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) run('npm ci --include=dev');

const sources = [
  'tsconfig.json',
  'src',
  ...['src', 'scripts'].flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name))),
];
if (sources.some((path) => changedAt(path) > changedAt('dist/.built'))) run('npm run --silent build');
