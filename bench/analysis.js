// Times the commands as a user runs them: start, load and analysis.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { median } from './measure.js';
import { writeSpringTree } from './spring.js';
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

/** A chain for each service or host, each with a mechanism of its own. */
function manyChains(count, by) {
  const numbers = Array.from({ length: count }, (_, n) => n);
  const mechanism = (n) => [`sso${n}`, { type: 'jwt', issuer: `https://id${n}.example.com`, audience: 'shop' }];
  const chain = (n) => {
    const prefix = by === 'path' ? `/service${n}` : '';
    return {
      name: `chain${n}`,
      match: by === 'path' ? `${prefix}/**` : { host: `tenant${n}.example.com` },
      authenticate: `sso${n}`,
      rules: [
        { match: `${prefix}/public/**`, access: 'permitAll' },
        { match: `${prefix}/admin/**`, access: { role: 'ADMIN' } },
        { access: 'authenticated' },
      ],
    };
  };
  return { mechanisms: Object.fromEntries(numbers.map(mechanism)), chains: numbers.map(chain) };
}

export function benchAnalysis({ rounds, quick }) {
  const file = (name, policy) => {
    writeFileSync(join(folder, name), stringify(policy, { aliasDuplicateObjects: false }));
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
    const older = file('old.yaml', policyOf(rules));
    time(`explain, ${label}`, 'explain', 'GET', '/', '-c', older);
    time(`check, ${label}`, 'check', '-c', older);
    time(`diff, ${label}, one in a hundred edited`, 'diff', older, file('new.yaml', policyOf(edited)));
    time(`diff, ${label}, order reversed`, 'diff', older, file('new.yaml', policyOf(rules.toReversed())));
  };

  console.log('\n| analysis | seconds | findings or changes | undecided |\n|---|---|---|---|');
  compare(
    'twenty `/**/name/**` rules',
    Array.from({ length: 20 }, (_, n) => ({ match: `/**/name${n}/**`, access: { role: `R${n}` } })),
  );
  if (quick) return;
  const tree = writeSpringTree(join(folder, 'spring'), 10_000);
  time('check, a Spring application of 10,000 files', 'check', '--spring', tree);
  time('diff, the same application twice', 'diff', '--spring', tree, tree);
  for (const [count, by] of [
    [250, 'path'],
    [500, 'path'],
    [1000, 'path'],
    [1000, 'host'],
  ]) {
    const label = `${count.toLocaleString('en')} chains by ${by}`;
    const policy = manyChains(count, by);
    const older = file('old.yaml', policy);
    for (let n = 7; n < count; n += 100) policy.chains[n].rules[1].access = 'authenticated';
    time(`check, ${label}`, 'check', '-c', older);
    time(`diff, ${label}, one in a hundred edited`, 'diff', older, file('new.yaml', policy));
  }
  if (!existsSync(ROUTES)) {
    console.log(
      '\ngithub-routes.json was not found, so the large tables are skipped. GATECHAIN_TEST_DATA names its folder.',
    );
    return;
  }
  const routes = JSON.parse(readFileSync(ROUTES, 'utf8'));
  for (const count of [1000, 10_000]) compare(`${count.toLocaleString('en')} rules`, githubRules(routes, count));
}
