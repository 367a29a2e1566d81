import * as schemas from '../../forms/schemas.js'
import { route, type Route } from '../call/route.js'

const ok = { ok: true }

export const memberRoutes: Route[] = [
  route({
    method: 'POST',
    url: '/v1/invites',
    summary: 'Make a ticket. Only the founder and admins can.',
    body: schemas.inviteBody,
    returns: schemas.ticketBody,
    handle: async ({ node, body }) => ({ ticket: await node.invite(body) }),
  }),
  route({
    method: 'POST',
    url: '/v1/join',
    summary: 'Redeem a ticket, and become a member of its cluster.',
    body: schemas.joinBody,
    returns: schemas.joinReply,
    handle: ({ node, body, signal }) => node.join(body.ticket, { name: body.name, signal }),
  }),
  route({
    method: 'GET',
    url: '/v1/members',
    summary: 'Every member that this node knows of, revoked ones too.',
    query: schemas.membersQuery,
    returns: schemas.membersReply,
    handle: ({ node, query }) => node.members(query),
  }),
  route({
    method: 'POST',
    url: '/v1/revoke',
    summary: 'Remove a member, or cancel a ticket. Only the founder and admins can.',
    body: schemas.revokeBody,
    returns: schemas.okReply,
    handle: ({ node, body }) => node.revoke(body.target).then(() => ok),
  }),
  route({
    method: 'POST',
    url: '/v1/grant',
    summary: "Replace a member's rights, or its name. Only the founder and admins can.",
    body: schemas.grantBody,
    returns: schemas.memberReply,
    handle: ({ node, body: { member, ...options } }) => node.grant(member, options),
  }),
  route({
    method: 'POST',
    url: '/v1/upgrade',
    summary: 'Make the whole cluster speak wire protocol 2 only. Only the founder can.',
    body: schemas.upgradeBody,
    returns: schemas.okReply,
    handle: ({ node, body }) => node.upgrade(body).then(() => ok),
  }),
]
