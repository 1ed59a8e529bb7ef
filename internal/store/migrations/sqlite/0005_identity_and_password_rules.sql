-- +goose Up
PRAGMA foreign_keys = off;
CREATE TABLE `new_environment` (`id` text NOT NULL, `created_at` datetime NOT NULL, `revision` text NOT NULL, `name` text NOT NULL, `methods` json NOT NULL, `open_sign_up` bool NOT NULL DEFAULT (true), `self_serve_organizations` bool NOT NULL DEFAULT (true), `membership_model` text NOT NULL DEFAULT ('multiple'), `access_token_seconds` integer NOT NULL DEFAULT (3600), `session_idle_seconds` integer NOT NULL DEFAULT (1209600), `session_max_seconds` integer NOT NULL DEFAULT (7776000), `event_retention_days` integer NOT NULL DEFAULT (90), `refuse_common_passwords` bool NOT NULL DEFAULT (false), `refuse_breached_passwords` bool NOT NULL DEFAULT (false), `default_application_id` text NULL, `logo_url` text NULL, `color` text NULL, `passkey_rp_id` text NULL, PRIMARY KEY (`id`));
INSERT INTO `new_environment` (`id`, `created_at`, `revision`, `name`, `methods`, `open_sign_up`, `self_serve_organizations`, `membership_model`, `access_token_seconds`, `session_idle_seconds`, `session_max_seconds`, `event_retention_days`, `default_application_id`, `logo_url`, `color`, `passkey_rp_id`) SELECT `id`, `created_at`, `revision`, `name`, `methods`, `open_sign_up`, `self_serve_organizations`, `membership_model`, `access_token_seconds`, `session_idle_seconds`, `session_max_seconds`, `event_retention_days`, `default_application_id`, `logo_url`, `color`, `passkey_rp_id` FROM `environment`;
DROP TABLE `environment`;
ALTER TABLE `new_environment` RENAME TO `environment`;
CREATE TABLE `new_identity` (`id` text NOT NULL, `environment_id` text NOT NULL, `created_at` datetime NOT NULL, `method` text NOT NULL, `provider` text NOT NULL, `issuer` text NOT NULL, `subject` text NOT NULL, `confirmed_email` text NOT NULL DEFAULT (''), `asserted_email` text NOT NULL DEFAULT (''), `replaceable_until` datetime NULL, `user_id` text NOT NULL, `connection_id` text NULL, PRIMARY KEY (`id`), CONSTRAINT `identity_organization_user_user` FOREIGN KEY (`user_id`) REFERENCES `organization_user` (`id`) ON DELETE CASCADE, CONSTRAINT `identity_sso_connection_connection` FOREIGN KEY (`connection_id`) REFERENCES `sso_connection` (`id`) ON DELETE CASCADE);
INSERT INTO `new_identity` (`id`, `environment_id`, `created_at`, `method`, `provider`, `issuer`, `subject`, `confirmed_email`, `user_id`, `connection_id`) SELECT `id`, `environment_id`, `created_at`, `method`, `provider`, `issuer`, `subject`, `confirmed_email`, `user_id`, `connection_id` FROM `identity`;
DROP TABLE `identity`;
ALTER TABLE `new_identity` RENAME TO `identity`;
CREATE UNIQUE INDEX `identity_environment_id_provider_issuer_subject` ON `identity` (`environment_id`, `provider`, `issuer`, `subject`);
CREATE INDEX `identity_user_id` ON `identity` (`user_id`);
CREATE INDEX `identity_connection_id` ON `identity` (`connection_id`);
CREATE TABLE `new_membership_removal` (`id` text NOT NULL, `environment_id` text NOT NULL, `created_at` datetime NOT NULL, `email` text NOT NULL, `scim_external_id` text NOT NULL DEFAULT (''), `organization_id` text NOT NULL, `user_id` text NOT NULL, PRIMARY KEY (`id`), CONSTRAINT `membership_removal_organization_organization` FOREIGN KEY (`organization_id`) REFERENCES `organization` (`id`) ON DELETE CASCADE, CONSTRAINT `membership_removal_organization_user_user` FOREIGN KEY (`user_id`) REFERENCES `organization_user` (`id`) ON DELETE CASCADE);
INSERT INTO `new_membership_removal` (`id`, `environment_id`, `created_at`, `email`, `organization_id`, `user_id`) SELECT `id`, `environment_id`, `created_at`, `email`, `organization_id`, `user_id` FROM `membership_removal`;
DROP TABLE `membership_removal`;
ALTER TABLE `new_membership_removal` RENAME TO `membership_removal`;
CREATE UNIQUE INDEX `removal_user_id_organization_id` ON `membership_removal` (`user_id`, `organization_id`);
CREATE INDEX `removal_organization_id_email` ON `membership_removal` (`organization_id`, `email`);
CREATE TABLE `new_sso_connection` (`id` text NOT NULL, `environment_id` text NOT NULL, `created_at` datetime NOT NULL, `name` text NOT NULL, `protocol` text NOT NULL, `status` text NOT NULL DEFAULT ('draft'), `attribute_mapping` json NULL, `jit` bool NOT NULL DEFAULT (true), `jit_guests` bool NOT NULL DEFAULT (false), `default_role` text NOT NULL DEFAULT ('member'), `group_roles` json NULL, `saml_provider` json NULL, `metadata_url` text NULL, `metadata_fetched_at` datetime NULL, `metadata_error` text NULL, `certificate_warnings` json NULL, `vendor` text NOT NULL DEFAULT (''), `sign_requests` bool NOT NULL DEFAULT (false), `honor_session_not_on_or_after` bool NOT NULL DEFAULT (false), `sp_certificate` blob NULL, `sealed_sp_key` blob NULL, `issuer` text NULL, `client_id` text NULL, `sealed_client_secret` blob NULL, `organization_id` text NOT NULL, PRIMARY KEY (`id`), CONSTRAINT `sso_connection_organization_organization` FOREIGN KEY (`organization_id`) REFERENCES `organization` (`id`) ON DELETE CASCADE);
INSERT INTO `new_sso_connection` (`id`, `environment_id`, `created_at`, `name`, `protocol`, `status`, `attribute_mapping`, `jit`, `jit_guests`, `default_role`, `group_roles`, `saml_provider`, `metadata_url`, `metadata_fetched_at`, `metadata_error`, `certificate_warnings`, `vendor`, `sign_requests`, `sp_certificate`, `sealed_sp_key`, `issuer`, `client_id`, `sealed_client_secret`, `organization_id`) SELECT `id`, `environment_id`, `created_at`, `name`, `protocol`, `status`, `attribute_mapping`, `jit`, `jit_guests`, `default_role`, `group_roles`, `saml_provider`, `metadata_url`, `metadata_fetched_at`, `metadata_error`, `certificate_warnings`, `vendor`, `sign_requests`, `sp_certificate`, `sealed_sp_key`, `issuer`, `client_id`, `sealed_client_secret`, `organization_id` FROM `sso_connection`;
DROP TABLE `sso_connection`;
ALTER TABLE `new_sso_connection` RENAME TO `sso_connection`;
CREATE INDEX `connection_organization_id_id` ON `sso_connection` (`organization_id`, `id`);
CREATE TABLE `new_scim_token` (`id` text NOT NULL, `environment_id` text NOT NULL, `created_at` datetime NOT NULL, `token_hash` text NOT NULL, `hint` text NOT NULL, `granted_by` text NOT NULL DEFAULT (''), `last_used_at` datetime NULL, `organization_id` text NOT NULL, PRIMARY KEY (`id`), CONSTRAINT `scim_token_organization_organization` FOREIGN KEY (`organization_id`) REFERENCES `organization` (`id`) ON DELETE CASCADE);
INSERT INTO `new_scim_token` (`id`, `environment_id`, `created_at`, `token_hash`, `hint`, `last_used_at`, `organization_id`) SELECT `id`, `environment_id`, `created_at`, `token_hash`, `hint`, `last_used_at`, `organization_id` FROM `scim_token`;
DROP TABLE `scim_token`;
ALTER TABLE `new_scim_token` RENAME TO `scim_token`;
CREATE UNIQUE INDEX `scim_token_token_hash_key` ON `scim_token` (`token_hash`);
CREATE INDEX `scimtoken_organization_id_id` ON `scim_token` (`organization_id`, `id`);
CREATE TABLE `new_scim_user` (`id` text NOT NULL, `environment_id` text NOT NULL, `created_at` datetime NOT NULL, `updated_at` datetime NOT NULL, `email` text NOT NULL, `listed_email` text NULL, `active` bool NOT NULL, `user_name_key` text NOT NULL, `display_name_key` text NOT NULL, `external_id` text NOT NULL, `attributes` json NOT NULL, `organization_id` text NOT NULL, `user_id` text NULL, PRIMARY KEY (`id`), CONSTRAINT `scim_user_organization_organization` FOREIGN KEY (`organization_id`) REFERENCES `organization` (`id`) ON DELETE CASCADE, CONSTRAINT `scim_user_organization_user_user` FOREIGN KEY (`user_id`) REFERENCES `organization_user` (`id`) ON DELETE CASCADE);
INSERT INTO `new_scim_user` (`id`, `environment_id`, `created_at`, `updated_at`, `email`, `active`, `user_name_key`, `display_name_key`, `external_id`, `attributes`, `organization_id`, `user_id`) SELECT `id`, `environment_id`, `created_at`, `updated_at`, `email`, `active`, `user_name_key`, `display_name_key`, `external_id`, `attributes`, `organization_id`, `user_id` FROM `scim_user`;
DROP TABLE `scim_user`;
ALTER TABLE `new_scim_user` RENAME TO `scim_user`;
CREATE INDEX `scimuser_organization_id_id` ON `scim_user` (`organization_id`, `id`);
CREATE UNIQUE INDEX `scimuser_organization_id_user_name_key` ON `scim_user` (`organization_id`, `user_name_key`);
CREATE UNIQUE INDEX `scimuser_email_organization_id` ON `scim_user` (`email`, `organization_id`);
CREATE INDEX `scimuser_listed_email_organization_id` ON `scim_user` (`listed_email`, `organization_id`);
CREATE INDEX `scimuser_organization_id_display_name_key_id` ON `scim_user` (`organization_id`, `display_name_key`, `id`);
CREATE INDEX `scimuser_organization_id_external_id_id` ON `scim_user` (`organization_id`, `external_id`, `id`);
CREATE INDEX `scimuser_user_id_organization_id` ON `scim_user` (`user_id`, `organization_id`);
CREATE TABLE `identity_conflict` (`id` text NOT NULL, `environment_id` text NOT NULL, `created_at` datetime NOT NULL, `method` text NOT NULL, `provider` text NOT NULL, `issuer` text NOT NULL, `subject` text NOT NULL, `email` text NOT NULL, `first_name` text NULL, `last_name` text NULL, `disputes_email` bool NOT NULL, `matched_identity_id` text NOT NULL DEFAULT (''), `user_id` text NOT NULL, `organization_id` text NULL, `connection_id` text NULL, PRIMARY KEY (`id`), CONSTRAINT `identity_conflict_organization_user_user` FOREIGN KEY (`user_id`) REFERENCES `organization_user` (`id`) ON DELETE CASCADE, CONSTRAINT `identity_conflict_organization_organization` FOREIGN KEY (`organization_id`) REFERENCES `organization` (`id`) ON DELETE SET NULL, CONSTRAINT `identity_conflict_sso_connection_connection` FOREIGN KEY (`connection_id`) REFERENCES `sso_connection` (`id`) ON DELETE CASCADE);
CREATE UNIQUE INDEX `identityconflict_user_id_provider` ON `identity_conflict` (`user_id`, `provider`);
CREATE INDEX `identityconflict_environment_id_id` ON `identity_conflict` (`environment_id`, `id`);
CREATE INDEX `identityconflict_organization_id_id` ON `identity_conflict` (`organization_id`, `id`);
CREATE INDEX `identityconflict_connection_id` ON `identity_conflict` (`connection_id`);
-- Only events say who made a SCIM token.
UPDATE scim_token SET granted_by = coalesce((SELECT max(CASE e.actor_type WHEN 'user' THEN e.actor_id WHEN 'api_key' THEN 'api_key' END) FROM event e
  WHERE e.organization_id = scim_token.organization_id AND e.type = 'scim_token.created' AND e.target_id = scim_token.id), '');
-- What SCIM has deactivated already: remember who they were, and stop filters from matching an email that is no longer listed.
UPDATE membership_removal SET scim_external_id = coalesce((SELECT max(s.external_id) FROM scim_user s
  WHERE s.user_id = membership_removal.user_id AND s.organization_id = membership_removal.organization_id AND NOT s.active), '');
UPDATE scim_user SET listed_email = '' WHERE NOT active AND instr(lower(CAST(attributes AS text)), '"' || email || '"') = 0;
PRAGMA foreign_keys = on;
