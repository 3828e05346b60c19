import type { Filter } from 'ldapts';
import { type Attempt, rejected } from '../../contracts/attempt.js';
import type { AccountGuard, Directory, Login, PasswordWriter, User } from '../../contracts/directory.js';
import type { StoreContext } from '../../contracts/store.js';
import { parseTimeout } from '../../policy/values.js';
import { importPeer } from '../../util/import-module.js';
import { toArray } from '../../util/one-or-many.js';
import { ParseError } from '../../util/parse-error.js';
import { externalDirectory } from '../external-directory.js';
import { trackPasswordChanges } from '../password-changes.js';
import { closedStateOf, inDomainOf, parseQualifiedName, STATE_ATTRIBUTES, withoutDomain } from './active-directory.js';
import { parseValue } from './binary.js';
import { type Connection, type LdapLibrary, withConnection } from './connection.js';
import { accountStateIn, isOutage, rethrowWithHint } from './errors.js';
import { escapeValue, fillFilter, forAnyUser } from './filter.js';
import { Groups } from './groups.js';
import type { LdapConfig } from './schema.js';
import { type Entry, search } from './search.js';
import { openServiceAccount } from './service-account.js';
import { setPassword } from './set-password.js';

const STANDARD_DEFAULTS = {
  userFilter: '(uid={username})',
  nameAttribute: 'uid',
  passwordChangedAttribute: 'pwdChangedTime',
};
// Matches enabled people by either of their login names.
const ACTIVE_DIRECTORY_DEFAULTS = {
  userFilter:
    '(&(objectCategory=person)(objectClass=user)(|(sAMAccountName={username})(userPrincipalName={username}))(!(userAccountControl:1.2.840.113556.1.4.803:=2)))',
  nameAttribute: 'sAMAccountName',
  passwordChangedAttribute: 'pwdLastSet',
};

function checkFilter(library: LdapLibrary, filter: string): void {
  try {
    // The ldapts parser accepts a missing parenthesis. Counting is safe, since values escape theirs (RFC 4515 §3).
    if (filter.split('(').length !== filter.split(')').length) throw new SyntaxError();
    library.FilterParser.parseString(fillFilter(filter, { username: 'a', dn: 'a' }));
  } catch {
    throw new ParseError(`${filter} is not an LDAP filter.`, 'Check its brackets.');
  }
}

export async function openLdap(config: LdapConfig, context: StoreContext): Promise<Directory> {
  const library = await importPeer<LdapLibrary>('ldapts', '8');
  const defaults = config.activeDirectory ? ACTIVE_DIRECTORY_DEFAULTS : STANDARD_DEFAULTS;
  const {
    activeDirectory,
    userBase,
    userFilter = defaults.userFilter,
    nameAttribute = defaults.nameAttribute,
  } = config;
  const timeoutMs = parseTimeout(config.timeout ?? '5s');
  for (const filter of [userFilter, ...toArray(config.groupFilter)]) checkFilter(library, filter);
  const asServiceAccount = await openServiceAccount(library, config, timeoutMs, context);
  const groups = new Groups(config);
  const claimAttributes = toArray(config.attributes);
  const userAttributes = [
    nameAttribute,
    defaults.passwordChangedAttribute,
    ...groups.userAttributes,
    ...(activeDirectory ? STATE_ATTRIBUTES : []),
    ...claimAttributes,
    ...(config.writePasswords ? ['mail'] : []),
  ];
  let hasWarned = false;

  const searchUsers = (client: Connection, filter: string | Filter, attributes: string[]): Promise<Entry[]> =>
    search(client, userBase, { filter, attributes: [...new Set(attributes)], sizeLimit: 2 }).catch(
      rethrowWithHint('check userBase, and that bindDn may read it'),
    );

  async function findByLogin(client: Connection, username: string): Promise<Entry[]> {
    const attributes = [nameAttribute, ...(activeDirectory ? ['sAMAccountName'] : [])];
    const asTyped = await searchUsers(client, fillFilter(userFilter, { username }), attributes);
    const qualified = activeDirectory ? parseQualifiedName(username) : undefined;
    if (!qualified) return asTyped;
    // This search runs whatever the first has found, so that timing does not reveal which users exist.
    const { account } = qualified;
    const filter = `(&(sAMAccountName=${escapeValue(account)})${fillFilter(userFilter, { username: account })})`;
    const byAccount = await inDomainOf(client, qualified, await searchUsers(client, filter, attributes));
    // As in Windows, one user's `userPrincipalName` comes before another's `sAMAccountName` with the domain.
    return asTyped.length > 0 ? asTyped : byAccount;
  }

  /** The one entry with this `nameAttribute`, among those that `userFilter` could match with any login name. */
  async function findByName(client: Connection, name: string): Promise<Entry | undefined> {
    const anyUser = library.FilterParser.parseString(forAnyUser(userFilter));
    for (const value of parseValue(nameAttribute, name)) {
      // Built from objects, since ldapts cannot parse a filter with a binary value.
      const filters = [new library.EqualityFilter({ attribute: nameAttribute, value }), anyUser];
      const [entry, secondEntry] = await searchUsers(client, new library.AndFilter({ filters }), userAttributes);
      if (entry) return !secondEntry && entry.values(nameAttribute).length === 1 ? entry : undefined;
    }
    return undefined;
  }

  function stateOf(entry: Entry): string | undefined {
    if (!activeDirectory) return undefined;
    if (!hasWarned && entry.values('userAccountControl').length === 0) {
      const reason = `bindDn cannot read userAccountControl of ${entry.dn}, so disabling it will not end its sessions`;
      context.logger.warn({ directory: context.name, reason }, 'directory');
      hasWarned = true;
    }
    return closedStateOf(entry);
  }

  async function toUser(client: Connection, entry: Entry): Promise<User> {
    // Use the directory's spelling of the name, so that `ANN` and `ann` are one user.
    const [name = ''] = entry.values(nameAttribute);
    const { roles, gap } = await groups.rolesOf(client, entry, name);
    const claims = claimAttributes
      .map((key) => [key, entry.values(key)] as const)
      .filter(([, values]) => values.length > 0)
      .map(([key, values]) => [key, values.length === 1 ? values[0] : values]);
    const cut = claimAttributes.filter((key) => entry.isCut(key));
    const reason = gap ?? (cut[0] && `only a part of the ${cut[0]} of ${entry.dn} could be read`);
    const fields = [...(gap ? ['roles'] : []), ...cut.map((key) => `claims.${key}`)];
    return {
      name,
      roles,
      claims: { ...Object.fromEntries(claims), dn: entry.dn },
      version: entry.values(defaults.passwordChangedAttribute)[0],
      email: entry.values('mail')[0],
      incomplete: reason ? { fields, reason } : undefined,
    };
  }

  async function bindAs(dn: string, password: string): Promise<Attempt<undefined>> {
    try {
      await withConnection(library, config, timeoutMs, (client) => client.bind(dn, password));
      return { kind: 'accepted', principal: undefined };
    } catch (error) {
      if (isOutage(error)) rethrowWithHint('the server is busy, or wants TLS')(error);
      const state = accountStateIn(error);
      return rejected(state ? `${dn} ${state}` : `the server refuses the password of ${dn}`);
    }
  }

  async function logIn(client: Connection, login: Login, guard: AccountGuard | undefined): Promise<Attempt<User>> {
    const [found, secondFound] = await findByLogin(client, login.username);
    if (!found || secondFound) {
      // An unknown user also costs a bind, so that timing does not reveal which users exist.
      await bindAs(`cn=no such user of gatechain,${userBase}`, login.password);
      return rejected(secondFound ? 'several entries match; narrow userFilter' : 'unknown user');
    }
    const bind = (): Promise<Attempt<undefined>> => bindAs(found.dn, login.password);
    const [account = found.dn] = found.values(activeDirectory ? 'sAMAccountName' : nameAttribute);
    const attempt = await (guard ? guard(account, bind) : bind());
    if (attempt.kind !== 'accepted') return attempt;
    // The name must be unique, or two people would become one user.
    const [name] = found.values(nameAttribute);
    const entry = name === undefined ? undefined : await findByName(client, name);
    if (entry?.dn !== found.dn)
      return rejected(`${found.dn} needs exactly one ${nameAttribute}, which no other entry has; check nameAttribute`);
    const state = stateOf(entry);
    return state ? rejected(`${entry.dn} ${state}`) : { kind: 'accepted', principal: await toUser(client, entry) };
  }

  async function lookUp(client: Connection, { name, claims }: User): Promise<User | undefined> {
    const entry = await findByName(client, name);
    return entry && entry.dn === (claims?.dn ?? entry.dn) && !stateOf(entry) ? toUser(client, entry) : undefined;
  }

  const passwordWriter: PasswordWriter = {
    confirm: ({ claims }, password) => bindAs(String(claims?.dn), password),
    findByLogin: (username) =>
      asServiceAccount(async (client) => {
        const [found, secondFound] = await findByLogin(client, username);
        const [name] = found?.values(nameAttribute) ?? [];
        return name === undefined || secondFound ? undefined : lookUp(client, { name, claims: { dn: found?.dn } });
      }),
    async set(user, password, current) {
      const dn = String(user.claims?.dn);
      const write = (client: Connection): Promise<boolean> =>
        setPassword(library, client, activeDirectory === true, { dn, password, current });
      // Users change their own password, so `bindDn` needs the right to write only for resets.
      const isSet = await (current === undefined
        ? asServiceAccount(write)
        : withConnection(library, config, timeoutMs, (client) => client.bind(dn, current).then(() => write(client))));
      if (!isSet) return undefined;
      // The password has changed, so a lookup that fails must not keep the user's logins from being ended.
      return (await asServiceAccount((client) => lookUp(client, user)).catch(() => undefined)) ?? user;
    },
  };

  const tracked = await trackPasswordChanges(
    {
      // RFC 4513 §5.1.2: many servers treat an empty password as an anonymous bind, and report success.
      verify: (login, guard) =>
        login.password === '' ? rejected('empty password') : asServiceAccount((client) => logIn(client, login, guard)),
      find: (lastKnown) => asServiceAccount((client) => lookUp(client, lastKnown)),
      passwordWriter: config.writePasswords ? passwordWriter : undefined,
    },
    context,
  );
  const directory = externalDirectory(tracked, timeoutMs, true);
  return activeDirectory ? { ...directory, countedName: (username) => withoutDomain(username, userBase) } : directory;
}
