import { requirePeer } from '../../util/import-module.js';

export const common = requirePeer<typeof import('@nestjs/common')>('@nestjs/common', '12');
export const core = requirePeer<typeof import('@nestjs/core')>('@nestjs/core', '12');
