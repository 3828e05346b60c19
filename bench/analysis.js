// Times the commands as a user runs them: start, load and analysis.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { median } from './measure.js';
import { folder } from './workload.js';

const ROUTES = join(process.env.GATECHAIN_TEST_DATA ?? '../shared/data', 'github-routes.json');

function policyOf(rules) {
  const sso = { type: 'jwt', issuer: 'https://id.example.com', audience: 'shop' };
  return {
    mechanisms: { sso },
    chains: [{ name: 'api', authenticate: 'sso', rules: [...rules, { access: 'authenticated' }] }],
  };
}

/** GitHub's routes in their own order, which shadows some, repeated under /v1, /v2 and so on. */
function githubRules(routes, count) {
  return Array.from({ length: count - 1 }, (_, n) => {
    const [method, path] = routes[n % routes.length].split(' ');
    const round = Math.floor(n / routes.length);
    return { match: `${method} ${round === 0 ? '' : `/v${round}`}${path}`, access: { role: `R${n % 20}` } };
  });
}

export function benchAnalysis({ rounds, quick }) {
  const file = (name, rules) => {
    writeFileSync(join(folder, name), stringify(policyOf(rules), { aliasDuplicateObjects: false }));
    return join(folder, name);
  };
  const time = (label, ...args) => {
    let answer;
    const seconds = Array.from({ length: Math.min(rounds, 5) }, () => {
      const start = performance.now();
      const { status, stdout, stderr } = spawnSync(process.execPath, ['dist/cli/main.js', ...args, '--json'], {
        maxBuffer: 2 ** 28,
      });
      if (status !== 0 && status !== 1) throw new Error(`${label} failed: ${stderr}`);
      answer = stdout;
      return (performance.now() - start) / 1000;
    });
    const { findings, changes = findings ?? [] } = JSON.parse(answer);
    const undecided = changes.filter(({ code, kind }) => (code ?? kind) === 'undecided').length;
    console.log(`| ${label} | ${median(seconds).toFixed(2)} | ${changes.length} | ${undecided} |`);
  };
  const compare = (label, rules) => {
    const edited = rules.map((rule, n) => (n % 100 === 7 ? { ...rule, access: 'authenticated' } : rule));
    const older = file('old.yaml', rules);
    time(`explain, ${label}`, 'explain', 'GET', '/', '-c', older);
    time(`check, ${label}`, 'check', '-c', older);
    time(`diff, ${label}, one in a hundred edited`, 'diff', older, file('new.yaml', edited));
    time(`diff, ${label}, order reversed`, 'diff', older, file('new.yaml', rules.toReversed()));
  };

  console.log('\n| analysis | seconds | findings or changes | undecided |\n|---|---|---|---|');
  compare(
    'twenty `/**/name/**` rules',
    Array.from({ length: 20 }, (_, n) => ({ match: `/**/name${n}/**`, access: { role: `R${n}` } })),
  );
  if (quick) return;
  if (!existsSync(ROUTES)) {
    console.log(
      '\ngithub-routes.json was not found, so the large tables are skipped. GATECHAIN_TEST_DATA names its folder.',
    );
    return;
  }
  const routes = JSON.parse(readFileSync(ROUTES, 'utf8'));
  for (const count of [1000, 10_000]) compare(`${count.toLocaleString('en')} rules`, githubRules(routes, count));
}
