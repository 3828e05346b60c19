import { type Attempt, catchUnavailable, rejected } from '../../contracts/attempt.js';
import type { Identity } from '../../contracts/identity.js';
import type { MechanismContext } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { AddressSet } from '../../match/address.js';
import { andThen, type MaybePromise } from '../../util/maybe-promise.js';
import { type OneOrMany, toArray } from '../../util/one-or-many.js';
import { ParseError } from '../../util/parse-error.js';
import { Accounts } from './accounts.js';

// Shared by `header` and `x509`, where a trusted proxy or the TLS layer has already authenticated the caller.

/**
 * The returned check gives a reason for rejection if the socket's peer is not in `sources`. Forwarded addresses are
 * ignored.
 */
export function createPeerCheck(sources: OneOrMany<string> | undefined): (request: RequestView) => string | undefined {
  const trusted = new AddressSet(toArray(sources));
  return ({ peer }) =>
    peer !== undefined && trusted.has(peer)
      ? undefined
      : `it came from ${peer ?? 'an unknown address'}, which trustedSources does not list`;
}

/**
 * The returned function accepts an identity. With `directories`, the user must exist in one of them, and also gets the
 * roles stored there.
 */
export async function createPreAuthenticator(
  directories: OneOrMany<string> | undefined,
  context: MechanismContext,
): Promise<(identity: Identity) => MaybePromise<Attempt>> {
  if (directories === undefined) return (identity) => ({ kind: 'accepted', principal: context.principal(identity) });
  const accounts = await Accounts.open({ directories, throttle: false }, context);
  const [directoryWithoutFind] = accounts.directoriesWithoutFind;
  if (directoryWithoutFind !== undefined)
    throw new ParseError(
      `Directory ${directoryWithoutFind} cannot look a user up without a password.`,
      'Give it a `find` function.',
    );
  return ({ name, roles, claims }) =>
    catchUnavailable(() =>
      andThen(accounts.findByName(name, false), (account) => {
        if (account === undefined) return rejected(`${name} is in none of its directories, or is disabled`);
        const { user } = account;
        return {
          kind: 'accepted',
          principal: context.principal({
            ...user,
            roles: [...toArray(user.roles), ...toArray(roles)],
            claims: { ...user.claims, ...claims },
          }),
        };
      }),
    );
}
