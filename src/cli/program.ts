import { Argument, Command, InvalidArgumentError, Option } from 'commander';
import type { ListAction } from './commands/list.js';
import type { UserAction } from './commands/users.js';
import type { CommonOptions } from './terminal.js';
import { VERSION } from './version.js';

function collect(value: string, previous: readonly string[] = []): string[] {
  return [...previous, value];
}

function parseWorkerCount(value: string): number {
  if (/^[1-9]\d{0,2}$/.test(value)) return Number(value);
  throw new InvalidArgumentError('Give a number from 1 to 999.');
}

function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}

/** Lets a command read a Spring Security application in place of a policy. */
function addSpringOptions(command: Command): void {
  const description = 'read the Spring Security rules of the application whose source is in this folder';
  if (command.name() === 'diff')
    command.option('--spring', 'compare two folders with the source of a Spring application');
  else command.addOption(new Option('--spring <folder>', description).makeOptionMandatory(command.name() === 'import'));
  command
    .option('--spring-version <version>', "Spring Security's version, such as 6.2 (default: from the build file)")
    .option('--profile <name>', 'an active Spring profile (repeatable)', collect)
    .option('--property <name=value>', 'a Spring property (repeatable)', collect);
}

/** Each command's code is loaded only when it runs. */
export function createProgram(): Command {
  const program = new Command('gatechain')
    .description('A security filter chain for HTTP: one policy, as a gateway or as middleware.')
    .version(VERSION)
    .option('-c, --config <file>', 'the policy: YAML, JSON or a JavaScript module', 'gatechain.yaml')
    .option('--json', 'print one JSON value')
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError('Add --help to see the usage.')
    .addHelpText(
      'after',
      '\nExit status: 0 when fine, 1 when the answer is no (an error, a failed test, wider access),\n2 when the command could not run (a bad policy or flag).',
    )
    .exitOverride();

  program
    .command('serve')
    .description('run the gateway in front of gateway.upstreams')
    .option('--listen <host:port>', 'listen here, not on gateway.listen; port 0 picks a free one')
    .option('--workers <count>', 'serve in this many processes, and replace one that crashes', parseWorkerCount)
    .addOption(
      new Option('--log-level <level>', 'debug also logs allowed requests').choices(['debug', 'info', 'warn', 'error']),
    )
    .addHelpText('after', '\nIt reloads the policy when its file changes, and on SIGHUP.')
    .addHelpText('after', examples('gatechain serve', 'gatechain serve -c edge.yaml --listen 0.0.0.0:8080'))
    .action(async (_options, command) => (await import('./serve/index.js')).serve(command.optsWithGlobals()));

  program
    .command('explain')
    .description("show a request's path through the policy, step by step")
    .argument('<method>', 'such as GET')
    .argument('<url>', 'a path with its query, or a full URL')
    .option('-H, --header <line>', "a request header, as 'Name: value' (repeatable)", collect)
    .option('--ip <address>', 'the address that the request comes from')
    .option('--port <number>', 'the local port on which it arrives')
    .option('--user <name>', 'assume that this caller is logged in')
    .option('--role <role>', 'with this role (repeatable)', collect)
    .option('--authority <authority>', 'with this authority (repeatable)', collect)
    .option('--scope <scope>', 'with this scope (repeatable)', collect)
    .option('--claims <json>', 'with these claims')
    .option('--via <mechanism>', "through this mechanism (default: the chain's first)")
    .addOption(new Option('--kind <kind>', 'as a person or as a machine').choices(['user', 'client']))
    .option('--remembered', 'by remember-me')
    .addOption(new Option('--factors <number>', 'with this many factors').choices(['1', '2']))
    .option('--logged-in-ago <duration>', 'this long ago, such as 5m')
    .addHelpText('after', '\nNo credential is checked: without --user, --role or the like, the caller is anonymous.')
    .addHelpText(
      'after',
      examples(
        'gatechain explain GET /admin/users',
        "gatechain explain POST /api/orders --user ann --role STAFF -H 'X-Country-Code: US'",
      ),
    )
    .action(async (method, url, _options, command) =>
      (await import('./commands/explain.js')).explain(method, url, command.optsWithGlobals()),
    );

  program
    .command('check')
    .description('find rules that never apply, and other mistakes, each with an example request')
    .addOption(
      new Option('--format <format>', 'github and sarif are for pull requests')
        .choices(['text', 'github', 'sarif'])
        .default('text'),
    )
    .addHelpText('after', examples('gatechain check', 'gatechain check --format sarif > gatechain.sarif'))
    .action(async (_options, command) => (await import('./commands/check.js')).check(command.optsWithGlobals()));

  program
    .command('diff')
    .description('show every way in which access widens, narrows or changes')
    .argument('<old>', 'the policy as it was')
    .argument('<new>', 'the policy as it is to be')
    .addOption(
      new Option('--format <format>', 'markdown is for a review comment').choices(['text', 'markdown']).default('text'),
    )
    .addHelpText('after', examples('git show main:gatechain.yaml > old.yaml && gatechain diff old.yaml gatechain.yaml'))
    .action(async (older, newer, _options, command) =>
      (await import('./commands/diff.js')).diff(older, newer, command.optsWithGlobals()),
    );

  program
    .command('test')
    .description("run the policy's tests, and prove its invariants")
    .argument('[file]', 'the file that has them, in place of -c')
    .addHelpText('after', examples('gatechain test', 'gatechain test --spring . access-tests.yaml'))
    .action(async (file, _options, command) =>
      (await import('./commands/test.js')).test({ ...command.optsWithGlobals(), ...(file && { config: file }) }),
    );

  program
    .command('report')
    .description('sum up what mode: report has logged, by rule and route, with the rules to add')
    .argument('<log...>', 'a file of JSON log lines, or - for standard input')
    .addHelpText('after', examples('gatechain report gate.log', 'docker compose logs app | gatechain report -'))
    .action(async (files, _options, command) =>
      (await import('./commands/report.js')).report(files, command.optsWithGlobals()),
    );

  program
    .command('audit')
    .description('show who can reach each operation of an API, and where its description says otherwise')
    .requiredOption('--openapi <file>', 'an OpenAPI 3 or Swagger 2 document, in YAML or JSON')
    .addHelpText('after', examples('gatechain audit --openapi openapi.yaml'))
    .action(async (_options, command) => (await import('./commands/audit.js')).audit(command.optsWithGlobals()));

  program
    .command('map')
    .description('draw the policy, with its findings, as one HTML page')
    .option('-o, --output <file>', 'write it here (default: standard output, or gatechain-map.html on a terminal)')
    .addHelpText('after', examples('gatechain map -o policy.html'))
    .action(async (_options, command) => (await import('./commands/map.js')).map(command.optsWithGlobals()));

  program
    .command('import')
    .description("print a draft of a policy from a Spring application's rules")
    .addHelpText('after', examples('gatechain import --spring . > gatechain.yaml'))
    .action(async (_options, command) =>
      (await import('./commands/import.js')).importSpring(command.optsWithGlobals()),
    );

  for (const command of program.commands) {
    if (['explain', 'check', 'diff', 'test', 'audit', 'map', 'import'].includes(command.name()))
      addSpringOptions(command);
  }

  program
    .command('snippet')
    .description("print a proxy's configuration for gateway.forwardAuth")
    .addArgument(
      new Argument('[proxy]', 'must be gateway.forwardAuth.proxy').choices([
        'nginx',
        'caddy',
        'traefik',
        'envoy',
        'ingress-nginx',
      ]),
    )
    .option('--listen <host:port>', 'where the proxy takes clients', '127.0.0.1:8000')
    .option('--upstream <url>', "the application (default: the policy's only upstream)")
    .option('--gate <host:port>', 'where the proxy finds the gate (default: gateway.forwardAuth.listen)')
    .option('--include [part]', 'print only what to include in an existing configuration')
    .option('--host <name>', "the site's host name, for manifests and for Traefik's login routes")
    .option('--kubernetes', 'for envoy, print manifests for Envoy Gateway')
    .addHelpText(
      'after',
      examples(
        'gatechain snippet nginx --listen 0.0.0.0:80 --upstream http://127.0.0.1:3000 > nginx.conf',
        'gatechain snippet caddy --include > gatechain.caddy',
      ),
    )
    .action(async (proxy, _options, command) =>
      (await import('./commands/snippet.js')).snippet(proxy, command.optsWithGlobals()),
    );

  program
    .command('init')
    .description('write a policy to start from')
    .addHelpText('after', examples('gatechain init', 'gatechain init -c edge.yaml'))
    .action(async (_options, command) => (await import('./commands/init.js')).init(command.optsWithGlobals()));

  program
    .command('hash-password')
    .description('hash a password with argon2id, from a prompt or from standard input')
    .addHelpText('after', examples('gatechain hash-password', 'gatechain hash-password < password.txt'))
    .action(async (_options, command) =>
      (await import('./commands/hash-password.js')).printPasswordHash(command.optsWithGlobals()),
    );

  addUserCommands(
    program
      .command('users')
      .description('manage the users of a directory of type store')
      .option('--directory <name>', 'which one, if the policy has several')
      .addHelpText(
        'after',
        examples('gatechain users add ann --role ADMIN', 'gatechain users roles ann STAFF AUDITOR'),
      ),
  );

  const keys = program
    .command('keys')
    .description('list and rotate the signing keys of a mechanism of type tokens, and of gateway.identity.token')
    .option('--mechanism <name>', 'which one, if the policy has several; gateway/identity for the assertion')
    .addHelpText('after', examples('gatechain keys list', 'gatechain keys rotate --overlap 0s   # after a leak'));
  keys
    .command('list', { isDefault: true })
    .description('list the keys in force')
    .action(async (_options, command) => (await import('./commands/keys.js')).keys('list', command.optsWithGlobals()));
  keys
    .command('rotate')
    .description('create a new key, which signs from now on')
    .option(
      '--overlap <duration>',
      'how long the older keys still verify (default: the lifetime of a token and a minute)',
    )
    .action(async (_options, command) =>
      (await import('./commands/keys.js')).keys('rotate', command.optsWithGlobals()),
    );

  addListCommands(
    program
      .command('list')
      .description('change a list of type store, also while the gate runs')
      .addHelpText('after', examples("gatechain list add open 'GET /offers/{id}'", 'gatechain list show open')),
  );

  addStoreCommands(
    program
      .command('store')
      .description("back up, restore and check the policy's store")
      .addHelpText(
        'after',
        examples('gatechain store backup gate.backup', 'gatechain store restore gate.backup -c redis.yaml'),
      ),
  );

  return program;
}

function addStoreCommands(store: Command): void {
  const add = (action: 'backup' | 'restore' | 'check', usage: string, description: string): Command =>
    store
      .command(`${action} ${usage}`)
      .description(description)
      .action(async (file, _options, command) =>
        (await import('./commands/store.js'))[action](file, command.optsWithGlobals()),
      );
  add('backup', '<file>', 'write all that the store holds to a file, also while the gate runs').option(
    '--replace',
    'overwrite an earlier backup',
  );
  add('restore', '<file>', 'fill the store from a backup of SQLite or Redis').option(
    '--replace',
    'discard what the store holds',
  );
  add('check', '[file]', 'read the whole store, or a backup, and report any damage');
}

function addListCommands(list: Command): void {
  const add = (action: ListAction, usage: string, description: string): Command =>
    list
      .command(`${action} ${usage}`)
      .description(description)
      .action(async (...args: unknown[]) => {
        const command = args.at(-1) as Command;
        const [name = '', ...entries] = command.args;
        await (await import('./commands/list.js')).list(action, name, entries, command.optsWithGlobals());
      });
  add('add', '<list> <entries...>', 'add matchers, addresses or ranges');
  add('remove', '<list> <entries...>', 'remove entries, spelled as `show` prints them');
  add('show', '<list>', 'print the entries');
}

function addUserCommands(users: Command): void {
  const add = (action: UserAction, usage: string, description: string): Command =>
    users
      .command(`${action} ${usage}`.trim())
      .description(description)
      .action(async (...args: unknown[]) => {
        const command = args.at(-1) as Command;
        const [name = '', ...roles] = command.args;
        const options = command.optsWithGlobals<CommonOptions & { role?: string[] }>();
        await (await import('./commands/users.js')).users(action, name, options.role ?? roles, options);
      });
  add('add', '<name>', 'add a user; the password comes from a prompt or from standard input')
    .option('--role <role>', 'with this role (repeatable)', collect)
    .option('--email <address>', 'with this address for reset links');
  users
    .command('import <file>')
    .description('add users with the password hashes that they have, from lines of name:hash')
    .option('--role <role>', 'with this role (repeatable)', collect)
    .action(async (file, _options, command) =>
      (await import('./commands/users.js')).importUsers(file, command.optsWithGlobals()),
    );
  add('list', '', 'list the users and their roles');
  add('password', '<name>', 'give a user a new password, and end their sessions');
  add('roles', '<name> [roles...]', "replace a user's roles, in their open sessions too");
  add('email', '<name> [address]', "set or remove the address to which a user's reset links go");
  users
    .command('clear-factors <name>')
    .description("delete a user's second factors and end their sessions, in a directory of any type")
    .action(async (name, _options, command) =>
      (await import('./commands/clear-factors.js')).clearFactors(name, command.optsWithGlobals()),
    );
  add('disable', '<name>', 'keep a user out, and end their sessions');
  add('enable', '<name>', 'let a disabled user log in again');
  add('remove', '<name>', 'delete a user and their factors, and end their sessions');
}
