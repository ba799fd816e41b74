# Rails models whose `dependent:` covers fewer rows than it seems to.

class ApplicationRecord < ActiveRecord::Base
  self.abstract_class = true
end

class Tag < ApplicationRecord; end

class Badge < ApplicationRecord
  default_scope { where(name: "public") }
end

class Note < ApplicationRecord
  belongs_to :notable, polymorphic: true
  belongs_to :tag
  belongs_to :badge
end

class Mark < ApplicationRecord
  belongs_to :markable, polymorphic: true

  def delete = update!(name: "gone")
end

def owner(name, &relations)
  Object.const_set(name, Class.new(ApplicationRecord) { self.table_name = name.tableize }).class_eval(&relations)
end

# Rails deletes every note of these.
owner("Single") { has_one :note, as: :notable, dependent: :destroy }
owner("Tagged") do
  has_many :notes, as: :notable
  has_many :tags, through: :notes, dependent: :destroy
end
owner("Whole") do
  has_many :notes, as: :notable, dependent: :destroy
  has_one :last_note, -> { order(id: :desc) }, as: :notable, class_name: "Note", dependent: :destroy
end

# Rails keeps some notes of these.
owner("Latest") { has_one :note, -> { order(id: :desc) }, as: :notable, dependent: :destroy }
owner("Crowded") do
  has_many :notes, as: :notable
  has_one :note, as: :notable, dependent: :destroy
end
owner("Badged") do
  has_many :notes, as: :notable
  has_many :badges, through: :notes, dependent: :destroy
end
owner("Queried") { has_many :notes, -> { where(name: Tag.pluck(:name)) }, as: :notable, dependent: :destroy }
owner("Signed") { has_many :notes, -> { where(name: "by #{ENV["API_TOKEN"]}") }, as: :notable, dependent: :destroy }
owner("Marked") { has_one :mark, as: :markable, dependent: :delete }

# A note loads its owner by id, and the owner finds its notes by number.
owner("Numbered") { has_many :notes, as: :notable, primary_key: :number, dependent: :destroy }

def migrate
  ActiveRecord::Schema.define do
    %i[singles taggeds wholes latests crowdeds badgeds querieds signeds markeds tags badges].each do |name|
      create_table(name) { |t| t.string :name }
    end
    create_table(:numbereds) { |t| t.bigint :number }
    execute "ALTER TABLE numbereds REPLICA IDENTITY FULL"
    create_table :notes do |t|
      t.references :notable, polymorphic: true
      t.references :tag, :badge
      t.string :name
    end
    create_table :marks do |t|
      t.references :markable, polymorphic: true
      t.string :name
    end
  end
  Tag.create!(name: "s3cret row")
end
