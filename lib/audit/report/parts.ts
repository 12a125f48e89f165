import type { Action } from '../../common/decision';
import { type Html, markup } from './html';
import type { PolicyCard } from './model';

/** What the parts of the page share. Anchors are numbered, so no name of the user's ends up in one. */

export type Cards = ReadonlyMap<string, { readonly card: PolicyCard; readonly id: string }>;
export type TableIds = ReadonlyMap<string, string>;

export const TITLES: Readonly<Record<Action, string>> = {
  read: 'Read',
  insert: 'Insert',
  update: 'Update',
  delete: 'Delete',
};

export function badge(level: string): Html {
  return markup`<span class="level ${level.replace(' ', '-')}">${level}</span>`;
}
