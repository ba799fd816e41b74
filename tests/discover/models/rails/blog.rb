# The models of a Rails application, its schema and rows, and the deletes that the test compares.

class ApplicationRecord < ActiveRecord::Base
  self.abstract_class = true
  self.destroy_association_async_job = Object
end

class User < ApplicationRecord; end
class Label < ApplicationRecord; end
class Board < ApplicationRecord; end
class Draft < ApplicationRecord; end

class Comment < ApplicationRecord
  self.table_name = "Remarks"
  belongs_to :commentable, polymorphic: true
  belongs_to :user, counter_cache: :comments_count, touch: true
  has_many :replies, class_name: "Comment", foreign_key: :parent_id, dependent: :destroy
  has_many :votes, dependent: :destroy
  has_many :drafts, dependent: :delete_all
  has_many :boards, foreign_key: :pinned_id, dependent: :nullify
  has_many :likes, as: :likeable, dependent: :delete_all
  has_and_belongs_to_many :labels, join_table: "labellings"
end

class Vote < ApplicationRecord
  belongs_to :comment
  belongs_to :user, counter_cache: true
end

class Like < ApplicationRecord
  belongs_to :likeable, polymorphic: true
end

class Attachment < ApplicationRecord
  belongs_to :record, polymorphic: true
  enum state: %i[fresh filed]
end

class Flag < ApplicationRecord
  belongs_to :flaggable, polymorphic: true

  def destroy = update!(hidden: true)
end

class Note < ApplicationRecord
  acts_as_paranoid
  belongs_to :notable, polymorphic: true
  belongs_to :user, counter_cache: true
end

class Post < ApplicationRecord
  has_many :comments, -> { order(:id) }, as: :commentable, dependent: :destroy
  has_many :notes, as: :notable, dependent: :destroy
  has_one :cover, -> { where(name: "it's a cover") }, as: :record, class_name: "Attachment", dependent: :destroy
  has_many :files, -> { filed.where(name: %w[a b]) }, as: :record, class_name: "Attachment", dependent: :destroy
end

class Article < Post; end

module Legacy
  class Post < ApplicationRecord
    self.table_name = "wp_entries"
    self.primary_key = "ID"
    has_many :comments, as: :commentable, class_name: "::Comment", dependent: :nullify
  end

  class Page < ApplicationRecord
    self.store_full_class_name = false
    has_many :comments, as: :commentable, class_name: "::Comment", dependent: :destroy
  end
end

class Photo < ApplicationRecord
  has_many :attachments, as: :record, dependent: :destroy
  has_many :flags, as: :flaggable, dependent: :destroy
end

class Topic < ApplicationRecord
  acts_as_paranoid
  has_many :comments, as: :commentable, dependent: :destroy
  has_many :notes, as: :notable, dependent: :destroy
end

class Invoice < ApplicationRecord
  has_many :comments, as: :commentable
  has_many :likes, as: :likeable, dependent: :restrict_with_exception
  has_many :attachments, -> { where("name > 'z'") }, as: :record, dependent: :destroy
end

class Report < ApplicationRecord
  establish_connection adapter: "postgresql", host: "127.0.0.1", port: ENV["DB_PORT"], database: "s3cret_reports"
  has_many :comments, as: :commentable, dependent: :destroy
end

def migrate
  ActiveRecord::Schema.define do
    %i[labels pages invoices].each { |name| create_table name }
    create_table :wp_entries, primary_key: "ID"
    create_table :photos, id: :uuid
    create_table(:posts) { |t| t.string :type }
    create_table(:topics) { |t| t.datetime :deleted_at }
    create_table :users do |t|
      t.integer :comments_count, :votes_count, :notes_count, default: 0
      t.timestamps
    end
    create_table "Remarks" do |t|
      t.references :commentable, polymorphic: true
      t.references :user, foreign_key: true
      t.references :parent, foreign_key: { to_table: "Remarks" }
    end
    create_table :votes do |t|
      t.references :comment, foreign_key: { to_table: "Remarks" }
      t.references :user
    end
    create_table(:boards) { |t| t.references :pinned, foreign_key: { to_table: "Remarks" } }
    create_table(:drafts) { |t| t.references :comment }
    create_table(:labellings, id: false) { |t| t.references :comment, :label }
    create_table(:likes) { |t| t.references :likeable, polymorphic: true }
    create_table :flags do |t|
      t.references :flaggable, polymorphic: true, type: :uuid
      t.boolean :hidden
    end
    create_table :attachments do |t|
      t.references :record, polymorphic: true, type: :string
      t.string :name
      t.integer :state
    end
    create_table :notes do |t|
      t.references :notable, polymorphic: true
      t.references :user
      t.datetime :deleted_at
      t.timestamps
    end
  end
end

def fill
  label = Label.create!
  photos = %w[a b].map { |digit| Photo.create!(id: digit * 32).reload }
  classes = [Post, Post, Article, Legacy::Post, Legacy::Post, Legacy::Page, Topic, Topic, Topic, Invoice]
  subjects = classes.map(&:create!)
  subjects.each do |subject|
    comment = Comment.create!(commentable: subject, user: User.create!, labels: [label])
    # A reply goes with its thread, whatever its own subject.
    comment.replies.create!(commentable: subjects[1], user: comment.user)
    comment.votes.create!(user: User.first)
    [comment.drafts, comment.boards, comment.likes].each(&:create!)
    3.times { Note.create!(notable: subject, user: User.second || User.first) }
    Note.last.destroy!
  end
  (photos + subjects).product([["it's a cover", :fresh], ["a", :fresh], ["b", :filed]]) do |record, (name, state)|
    Attachment.create!(record: record, name: name, state: state)
  end
end

def delete
  [Post, Article, Legacy::Post, Legacy::Page, Photo, Invoice].each { |model| model.first.destroy! }
  Topic.find(1).destroy!
  Topic.find(2).really_destroy!
end
