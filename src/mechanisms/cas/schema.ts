import * as z from 'zod';
import { KeyParseError, strictObject, withCheck } from '../../policy/schema/builders.js';
import { baseUrl, externalUrl, signOnKeys } from '../sign-on/schema.js';

export const schema = withCheck(
  strictObject({
    type: z.literal('cas'),
    ...signOnKeys,
    // Required, never taken from the request: with a forged Host header, an attacker could redeem a ticket that was
    // issued for their own site.
    baseUrl,
    url: externalUrl,
    version: z.literal([2, 3]).optional(),
    renew: z.boolean().optional(),
    gateway: z.boolean().optional(),
    logout: z.boolean().optional(),
  }),
  ({ renew, gateway }) => {
    if (renew && gateway)
      throw new KeyParseError(
        'gateway',
        '`renew` always asks for the password, and `gateway` never does.',
        'Remove one of them.',
      );
  },
);

export type CasConfig = z.output<typeof schema>;
